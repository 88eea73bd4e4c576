"""A trace played by users: each request is fetched from its station, and its bytes are checked."""

import asyncio
import contextlib
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Final

import aiohttp
import httpx
from typing_extensions import TypedDict
from yarl import URL

from mme.errors import NotFoundError, UnavailableError
from mme.formats import Trace
from mme.model import Network
from mme.offline import SolveOptions
from mme_client import Client
from mme_client.errors import ArgumentError
from mme_loadgen.hindsight import Bills
from mme_loadgen.load import Timings, drive, run_timed, summary
from mme_loadgen.over_http import OverHttp
from mme_loadgen.replay import Pace, Replay
from mme_loadgen.runs import EXACTLY
from mme_loadgen.stages import Progress, quiet
from mme_loadgen.target import Target
from mme_station.control.link import open_session
from mme_station.http.client import base_url
from mme_station.http.targets import Target as Place

_READING: Final = "Reading the origin"
_POLL_SECONDS: Final = 0.05

#: A status and, with a 200, the digest of the body.
_Outcome = tuple[int, bytes]


class Checked(TypedDict):
    """Every request of the run is `right`, `wrong` or `failed`."""

    right: int
    wrong: int
    """A whole reply that is not the origin's."""
    failed: int
    """No whole reply, or a 5xx."""
    bypassed: int
    """Served from the origin because the controller did not answer, so it may be missing from the bill."""
    bytes: int
    first_fault: str | None


@dataclass(frozen=True)
class Visits(Replay):
    """`served` is what the stations said in `Cache-Status`."""

    checked: Checked

    def as_json(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        more = {"served": self.served, "network": self.network, "load": self.load, "checked": self.checked}
        return super().as_json() | more


def find_network(target: Target, name: str) -> Network:
    """Return a network of the controller. Raises `NotFoundError` if it has none of that name."""
    if (network := target.find(name)) is None:
        raise NotFoundError(f"there is no network {name!r}; create it, and start its stations")
    return network


def play_users(
    target: Target,
    name: str,
    trace: Trace,
    *,
    origin: str,
    users: int = 1,
    compare: SolveOptions | None = EXACTLY,
    progress: Progress = quiet,
) -> Visits:
    """Fetch a trace from the running stations of a network, `users` requests at a time.

    The right bytes are those that `origin` gives before the run. One user keeps the order of the trace.
    """
    pace = Pace(batch=1, connections=users)
    network = find_network(target, name)
    with target.client() as client:
        crowd = _Users(target, client, name, network, trace, pace)
        asyncio.run(crowd.read_origin(base_url("--origin", origin), progress))
        result = crowd.run_open_period(compare, progress)
    load = summary(crowd.timings, len(trace), result.seconds, users, None)
    return Visits(**vars(result), network=name, load=load, checked=crowd.checked)


def content_url(address: str, content: str) -> str:
    """Return the URL at which a user fetches a content from the station at `address`."""
    try:
        place = Place.of(content)
    except ArgumentError:
        place = Place(content)
    return f"{address}/contents/{place.at_station}"


class _Users(OverHttp):
    def __init__(
        self, target: Target, client: Client, name: str, network: Network, trace: Trace, pace: Pace
    ) -> None:
        super().__init__(
            target, client, name, network, trace, pace, {row["id"] for row in client.contents(name)}
        )
        registered = {state["id"]: state["address"] for state in client.stations(name)}
        self._addresses: dict[int, str] = {}
        for number in sorted(set(trace.station.tolist())):
            if not (address := registered.get(station := network.stations[number].id)):
                raise UnavailableError(f"station {station!r} has no address; start it with mme-station run")
            self._addresses[number] = address
        self._expected: dict[str, _Outcome] = {}
        self._trust = httpx.create_ssl_context()
        self._patience = aiohttp.ClientTimeout(connect=target.timeout, sock_read=target.timeout)
        self.checked = Checked(right=0, wrong=0, failed=0, bypassed=0, bytes=0, first_fault=None)

    async def read_origin(self, url: str, progress: Progress) -> None:
        """Learn the right reply to each content. Raises `MmeError` if the origin fails or has none."""

        async def read(content: str) -> None:
            try:
                outcome, _, _ = await self._get(http, f"{url}/{Place.of(content).at_origin}")
            except ArgumentError:
                outcome = 400, b""  # A station refuses an id that could lead outside the origin.
            except (aiohttp.ClientError, TimeoutError) as error:
                cause = "timed out" if isinstance(error, TimeoutError) else "cannot be reached"
                raise UnavailableError(f"--origin {url}: the origin {cause}") from None
            if outcome[0] >= 500:
                raise UnavailableError(f"--origin {url}: the origin answered {outcome[0]}")
            self._expected[content] = outcome
            progress(_READING, len(self._expected), len(self._trace.contents))

        async with open_session(self._trust) as http:
            await drive(iter(self._trace.contents), read, self._pace.connections, None, Timings())
        if self._expected and all(status != 200 for status, _ in self._expected.values()):
            raise NotFoundError(f"--origin {url} has none of the contents, such as {min(self._expected)!r}")

    def decide(self, batches: Iterator[slice], answered: Callable[[int], None]) -> None:
        async def play() -> None:
            async with open_session(self._trust) as http:

                async def visit(rows: slice) -> None:
                    await self._fetch(http, rows.start)
                    answered(1)

                await drive(batches, visit, self._pace.connections, None, self.timings)

        run_timed(play(), self.timings)

    def bills(self) -> Bills:
        asyncio.run(self._await_hits())
        return super().bills()

    async def _get(self, http: aiohttp.ClientSession, url: str) -> tuple[_Outcome, int, str]:
        """Fetch a URL. Return the outcome, the length of the body, and the `Cache-Status`."""
        digest = hashlib.sha256()
        size = 0
        async with http.get(URL(url, encoded=True), allow_redirects=False, timeout=self._patience) as reply:
            async for chunk in reply.content.iter_any():
                digest.update(chunk)
                size += len(chunk)
        outcome = reply.status, digest.digest() if reply.status == 200 else b""
        return outcome, size, ", ".join(reply.headers.getall("Cache-Status", ()))

    async def _fetch(self, http: aiohttp.ClientSession, row: int) -> None:
        number = self._trace.station.item(row)
        content = self._trace.contents[self._trace.content[row]]
        url = content_url(self._addresses[number], content)
        fault = None
        try:
            outcome, size, cache_status = await self._get(http, url)
        except (aiohttp.ClientError, TimeoutError) as error:
            self.checked["failed"] += 1
            fault = str(error) or "timed out"
        else:
            status = outcome[0]
            if status == 200:
                self._tally(cache_status, size)
            if outcome == self._expected[content]:
                self.checked["right"] += 1
            else:
                self.checked["failed" if status >= 500 else "wrong"] += 1
                fault = "the bytes are not the origin's" if status == 200 else f"status {status}"
        if fault and not self.checked["first_fault"]:
            self.checked["first_fault"] = f"{content!r} at station {self._stations[number]!r}: {fault}"

    def _tally(self, cache_status: str, size: int) -> None:
        """A station that is filling its own copy serves locally, as the bill has it."""
        said = {parameter.strip() for parameter in cache_status.rpartition(",")[2].split(";")[1:]}
        source = (
            "local" if said & {"hit", "stored"} else "neighbour" if "detail=neighbour" in said else "origin"
        )
        self._served[source] += 1
        self.checked["bypassed"] += "fwd=bypass" in said
        self.checked["bytes"] += size

    async def _await_hits(self) -> None:
        """The bill is whole only once the stations have reported their hits."""
        async with open_session(self._trust) as http:
            try:
                async with asyncio.timeout(self._target.timeout):
                    for address in self._addresses.values():
                        while await _unreported_hits(http, address):  # noqa: ASYNC110
                            await asyncio.sleep(_POLL_SECONDS)
            except TimeoutError:
                raise UnavailableError(f"{address} has not reported its hits within --timeout") from None


async def _unreported_hits(http: aiohttp.ClientSession, address: str) -> int:
    """A station that is gone, or that is not one of `mme-station`, is not waited for."""
    with contextlib.suppress(aiohttp.ClientError, ValueError, KeyError, TypeError):
        async with http.get(URL(address, encoded=True), allow_redirects=False) as reply:
            return int((await reply.json())["unreported_hits"])
    return 0
