"""The only places that a station fetches from: its origin, and the addresses that stations registered."""

import time
from dataclasses import replace
from typing import Final
from urllib.parse import urljoin

from yarl import URL

from mme_client import calls
from mme_client.errors import ClientError
from mme_client.wire import segment
from mme_station.control.link import ControllerLink
from mme_station.http.caching import is_personal
from mme_station.http.client import HttpClient
from mme_station.http.messages import Request, Response, SourceError
from mme_station.http.targets import Target

#: The origin's name in the controller's answers and orders.
ORIGIN: Final = "origin"
#: The header that names a station which asks for a copy in order to keep it.
FILLER: Final = "Mme-Fill"

_ADDRESS_SECONDS: Final = 10
#: Any other status is a neighbour's refusal, unless it comes with a `Cache-Status`.
FROM_A_COPY: Final = frozenset({200, 206, 304, 412, 416})


class Origin:
    """The server at `url`, which has `timeout` seconds for each step of an answer."""

    def __init__(self, http: HttpClient, url: str, timeout: float) -> None:
        self._http = http
        self._timeout = timeout
        self.url: Final = url

    async def open(self, request: Request) -> Response:
        """Pass a request on, and return the response. Raises `OriginError` if there is none."""
        return await self._http.fetch("origin", self.url, request.target.at_origin, request, self._timeout)

    def below(self, target: Target, location: str) -> str | None:
        """Resolve a URL that the response for `target` names. Return it relative to the origin's URL.

        Returns None if it is somewhere else, or is no URL.
        """
        try:
            url = str(URL(urljoin(f"{self.url}/{target.at_origin}", location), encoded=True))
        except ValueError:
            return None
        return url[len(self.url) + 1 :] if url.startswith(f"{self.url}/") else None


class Neighbours:
    """The other stations, at the addresses that the controller gives for them."""

    def __init__(self, http: HttpClient, controller: ControllerLink) -> None:
        self._http = http
        self._controller = controller
        self._addresses: dict[str, tuple[str, float]] = {}

    async def open(self, neighbour: str, request: Request, filler: str | None = None) -> Response:
        """Ask a neighbour for its copy. `filler` is the station that asks, if it will keep what it gets.

        Raises `SourceError` if the neighbour does not give it.
        """
        if filler is not None or "Cookie" in request.headers:
            request = replace(request, headers=request.headers.copy())
            request.headers.popall("Cookie", None)
        if filler is not None:
            request.headers[FILLER] = segment("station", filler)
        address = await self.address(neighbour)
        try:
            response = await self._ask(address, request)
        except SourceError:
            # It may have come back somewhere else.
            if (moved := await self._look_up(neighbour)) == address:
                raise
            response = await self._ask(moved, request)
        refused = response.status not in FROM_A_COPY and "Cache-Status" not in response.headers
        if refused or is_personal(response.headers):
            response.body.close()
            raise SourceError(f"the neighbour answered {response.status}, with no copy that can be shared")
        return response

    async def address(self, neighbour: str) -> str:
        """Return a neighbour's address, as it was within the last few seconds. Raises `SourceError`."""
        address, until = self._addresses.get(neighbour, ("", 0))
        return address if time.monotonic() < until else await self._look_up(neighbour)

    async def _ask(self, address: str, request: Request) -> Response:
        path = f"copies/{request.target.at_station}"
        return await self._http.fetch("neighbour", address, path, request, self._controller.timeout)

    async def _look_up(self, neighbour: str) -> str:
        try:
            state = await self._controller.call_for_user(calls.station(self._controller.network, neighbour))
        except ClientError:
            raise SourceError("the controller does not give the neighbour's address") from None
        if not (address := state["address"]):
            raise SourceError(f"station {neighbour!r} has registered no address")
        self._addresses[neighbour] = address, time.monotonic() + _ADDRESS_SECONDS
        return address
