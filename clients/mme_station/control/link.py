"""The stations' way to the controller, which keeps users from waiting on a silent one."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator
from typing import Final, TypeVar

import aiohttp

from mme_client import aiohttp_wire, calls
from mme_client.documents import StationState
from mme_client.errors import UnreachableError
from mme_client.retries import Outcome, Retry
from mme_client.wire import Call, Endpoint, Reply, Request

_T = TypeVar("_T")

#: Enough to get past a connection that was closed while idle. A user does not wait out a `Retry-After`.
_BRIEFLY: Final = Retry(tries=3, backoff=0.02, max_retry_after=0)


@contextlib.asynccontextmanager
async def open_session(trust: ssl.SSLContext) -> AsyncIterator[aiohttp.ClientSession]:
    """It carries nothing from one request to the next: no token and no cookie."""
    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ssl=trust),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": "mme-station", "Accept-Encoding": "identity"},
        timeout=aiohttp.ClientTimeout(),
        auto_decompress=False,
        read_bufsize=2**18,
    ) as session:
        yield session


class ControllerLink:
    def __init__(self, http: aiohttp.ClientSession, endpoint: Endpoint, network: str, timeout: float) -> None:
        self._http, self._endpoint = http, endpoint
        self.network: Final = network
        self.timeout: Final = timeout
        self._silent = False

    async def call(self, call: Call[_T], retry: Retry = _BRIEFLY) -> _T:
        return await retry.run_async(call, self._send)

    async def call_for_user(self, call: Call[_T]) -> _T:
        """Takes one time-out at most, and none while the controller is known to be silent.

        Heartbeats go on meanwhile, and find out when it is back.
        """
        if self._silent:
            raise UnreachableError(f"no reply from {self._endpoint.url}: timed out")
        try:
            async with asyncio.timeout(self.timeout):
                return await self.call(call)
        except TimeoutError as error:
            self._silent = True
            raise self._endpoint.unreachable(error) from None

    async def stations(self, retry: Retry = _BRIEFLY) -> list[StationState]:
        listing = calls.stations(self.network)
        found, after = await self.call(listing.page(None), retry)
        while after is not None:
            more, after = await self.call(listing.page(after), retry)
            found += more
        return found

    async def _send(self, request: Request) -> Outcome:
        outcome = await aiohttp_wire.send(self._http, self._endpoint, self.timeout, request)
        if isinstance(outcome, Reply):
            self._silent = False
        return outcome
