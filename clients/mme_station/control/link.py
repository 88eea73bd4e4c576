"""The stations' way to the controller, which keeps users from waiting on a silent one."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Final, TypeVar

import aiohttp

from mme_client import aiohttp_wire, calls
from mme_client.batching import Batcher
from mme_client.documents import Answer, StationState
from mme_client.errors import UnreachableError
from mme_client.retries import Outcome, Retry
from mme_client.wire import Call, Endpoint, Reply, Request

_T = TypeVar("_T")

#: How long to wait before asking again, after the controller has failed to answer.
PAUSE_SECONDS: Final = 0.5
#: Enough to get past a connection that was closed while idle. A user does not wait out a `Retry-After`.
_BRIEFLY: Final = Retry(tries=3, backoff=0.02, max_retry_after=0)


@contextlib.asynccontextmanager
async def open_session(trust: ssl.SSLContext) -> AsyncIterator[aiohttp.ClientSession]:
    """Open a pool of connections that carries nothing from one request to the next: no token, no cookie."""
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
    """Makes the calls of all the stations in a process. A call that fails raises `ClientError`."""

    def __init__(self, http: aiohttp.ClientSession, endpoint: Endpoint, network: str, timeout: float) -> None:
        self._http = http
        self._endpoint = endpoint
        self._batcher = Batcher(self.call)
        self._silent = False
        self.network: Final = network
        self.timeout: Final = timeout

    async def call(self, call: Call[_T], retry: Retry = _BRIEFLY) -> _T:
        """Make a call that no user is waiting for, and return its result."""
        return await retry.run_async(call, self._send)

    async def call_for_user(self, call: Call[_T]) -> _T:
        """Make a call within one time-out, and return its result."""
        return await self.for_user(lambda: self.call(call))

    async def decide(self, station: str, content: str) -> Answer:
        """Ask about a miss, within one time-out. Misses that wait together go in one batch."""
        return await self.for_user(lambda: self._batcher.request(self.network, station, content))

    async def for_user(self, work: Callable[[], Awaitable[_T]]) -> _T:
        """Await work that needs the controller for one time-out at most, and not at all if it is silent.

        Heartbeats go on meanwhile, and find out when it is back.
        """
        if self._silent:
            raise UnreachableError(f"no reply from {self._endpoint.url}: timed out")
        try:
            async with asyncio.timeout(self.timeout):
                return await work()
        except TimeoutError as error:
            self._silent = True
            raise self._endpoint.unreachable(error) from None

    async def stations(self, retry: Retry = _BRIEFLY) -> list[StationState]:
        """Return every station of the network."""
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
