"""One base station: where it gets the bytes for a user, and what it gives a neighbour."""

import asyncio
import contextlib
import time
from dataclasses import dataclass
from functools import partial
from typing import Final, NamedTuple

from mme_client import calls
from mme_client.errors import ArgumentError, ClientError
from mme_client.wire import segment
from mme_station.control.feed import Feed
from mme_station.control.findings import Findings
from mme_station.control.hits import Hits
from mme_station.control.link import PAUSE_SECONDS, ControllerLink
from mme_station.http.caching import CacheRules, directives
from mme_station.http.conditions import whole_size
from mme_station.http.failover import or_origin
from mme_station.http.messages import Counted, Headers, Request, Response, SourceError
from mme_station.http.targets import Target
from mme_station.log import Warnings
from mme_station.sources import ORIGIN, Neighbours, Origin
from mme_station.storage.cache import Cache
from mme_station.storage.copies import Copies
from mme_station.storage.folder import Folder
from mme_station.storage.shelf import Shelf

_BEATS_IN_A_TIMEOUT: Final = 4
#: Methods that change nothing at the origin (RFC 9110, section 9.2.1).
_SAFE: Final = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})


@dataclass(frozen=True)
class Shared:
    """What all the stations of a process have in common."""

    controller: ControllerLink
    origin: Origin
    neighbours: Neighbours
    findings: Findings
    rules: CacheRules
    stations: dict[str, "RunningStation"]


class Route(NamedTuple):
    """Where a user's request is to be answered from: a station's id or `ORIGIN`, and why (RFC 9211)."""

    source: str
    reason: str = "uri-miss"


_BYPASS: Final = Route(ORIGIN, "bypass")


class RunningStation:
    """A station of either kind, with its notes in `folder` and its copies on `shelf`."""

    def __init__(self, station: str, folder: Folder, shelf: Shelf, shared: Shared) -> None:
        self.id: Final = station
        self.name: Final = segment("--station", station)
        """The id as it stands in a URL."""
        self._shared = shared
        self._controller = shared.controller
        self._warn = Warnings(f"station {station!r}").warn
        self._cache = Cache(station, shelf, shared.rules, shared.findings, self._fetch_to_keep, self._warn)
        self._copies = Copies(self._cache, self._warn)
        self._feed = Feed(shared.controller, station, folder, self._copies, self._warn)
        self.hits: Final = Hits(shared.controller, station, folder, self._warn)
        self._heard = False
        self.introduced: Final = asyncio.Event()
        """Set once it has tried to join its network, with or without success."""

    @property
    def ready(self) -> bool:
        """Whether it has reconciled its disk, and the controller has had a heartbeat."""
        return self._feed.joined and self._heard

    def state(self) -> dict[str, object]:
        """Return what the station's own route shows."""
        return {
            "id": self.id,
            "ready": self.ready,
            "copies": len(self._cache.held),
            "filling": self._copies.filling,
            "unreported_hits": self.hits.unreported,
        }

    async def run(self, host_address: str, hits_interval: float) -> None:
        """Follow orders, and send heartbeats and hits, until cancelled. Then report the last hits."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._beat(f"{host_address}/stations/{self.name}"))
                tasks.create_task(self._feed.run())
                tasks.create_task(self._copies.run())
                tasks.create_task(self.hits.run(hits_interval))
        finally:
            await self.hits.close()

    async def route(self, request: Request) -> Route:
        """Decide where a user's request goes, and see that it is counted if it is demand."""
        content = request.target.content
        if request.method not in ("GET", "HEAD"):
            return Route(ORIGIN, "method")
        if "Authorization" in request.headers:
            return _BYPASS
        if _wants_no_fetch(request):
            return Route(self.id)
        if content in self._cache.held:
            self.hits.add(content)
            return Route(self.id)
        with self._copies.expecting(content):
            try:
                answer = await self._controller.decide(self.id, content)
            except ClientError as error:
                self._warn(error)
                return _BYPASS
            if self.id not in (answer["fetch_from"], answer["cache_at"]):
                return Route(answer["fetch_from"])
            if content not in self._cache.held:
                await self._catch_up()
        return Route(self.id if content in self._cache.held else ORIGIN)

    async def for_user(self, request: Request, route: Route) -> Response:
        """Return the response to a request by its route. Raises `SourceError` if nobody has one."""
        if route.source == ORIGIN:
            return await self._from_origin(request, route.reason)
        origin = partial(self._from_origin, request, route.reason)
        if route.source != self.id:
            return await or_origin(self._shared.neighbours.open(route.source, request), origin, self._warn)
        if not _wants_no_fetch(request):
            return await or_origin(self._cache.open(request), origin, self._warn)
        if response := self._cache.peek(request):
            if request.method == "GET":
                self.hits.add(request.target.content)
            return response
        if "only-if-cached" in directives(request.headers):
            raise SourceError("this station has no fresh copy", 504)
        return await self._from_origin(request, _BYPASS.reason)

    async def for_neighbour(self, request: Request, filler: str | None) -> Response:
        """Answer from this station's own copy, without counting it. Raises `SourceError` if there is none.

        `filler` is the station that asks, if it will keep what it gets.
        """
        content = request.target.content
        # A filler must not get a copy whose purge is still on its way here.
        if (filler is not None or content not in self._cache.held) and not await self._catch_up():
            raise SourceError("this station cannot read its orders", 503)
        # Fills that wait for each other form a ring, and in every ring one station has the least id.
        awaited = None if filler is None else self._cache.awaited(content)
        if filler is not None and awaited and self.id <= min(filler, awaited):
            raise SourceError("this station is itself waiting for a neighbour", 503)
        return await self._cache.open(request, for_neighbour=True)

    def cache_status(self, source: str, reason: str, *, stored: bool = False) -> str:
        """Return this station's entry in `Cache-Status` (RFC 9211) for bytes from that kind of source."""
        if source == "disk":
            return f'"{self.name}"; hit'
        return f'"{self.name}"; fwd={reason}{"; stored" * stored}; detail={source}'

    async def _from_origin(self, request: Request, reason: str) -> Response:
        """Pass a request on to the origin, and tell the controller what follows from the response."""
        response = await self._shared.origin.open(request)
        response.forwarded = reason
        if request.method not in _SAFE and response.status < 400:
            # The origin has made the change, so a user who hangs up must not stop the invalidation.
            try:
                await asyncio.shield(self._invalidate(request.target, response.headers))
            except asyncio.CancelledError:
                response.body.close()
                raise
        elif reason == "uri-miss":
            status, size = whole_size(response.status, response.headers, response.length)
            verdict = self._shared.rules.may_store(request.headers, status, response.headers, time.time())
            report = partial(self._shared.findings.saw_reply, request.target.content, verdict, status)
            if verdict and size is None and response.status == status:
                response.body = Counted(response.body, report)
            else:
                report(size)
        return response

    async def _invalidate(self, target: Target, headers: Headers) -> None:
        """Drop every copy of what a request has changed, in the whole network (RFC 9111, section 4.4)."""
        changed = {target.content}
        for name in ("Location", "Content-Location"):
            if name in headers and (place := self._shared.origin.below(target, headers[name])):
                with contextlib.suppress(ArgumentError):
                    changed.add(Target.parse(place.partition("#")[0]).content)
        for content in changed:
            for station in self._shared.stations.values():
                if content in station._cache.held:
                    await station._cache.discard(content)
            self._shared.findings.drop_everywhere(content)
        await self._shared.findings.flush()

    async def _catch_up(self) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._controller.timeout):
                return await self._feed.catch_up()
        return False

    async def _fetch_to_keep(self, request: Request, source: str) -> Response:
        origin = partial(self._shared.origin.open, request)
        if source == ORIGIN:
            return await origin()
        return await or_origin(self._shared.neighbours.open(source, request, self.id), origin, self._warn)

    async def _beat(self, address: str) -> None:
        """A heartbeat makes the station a source, so it needs a reconciled disk that is being served."""
        while True:
            pause = PAUSE_SECONDS
            try:
                if (self._feed.joined or await self._feed.catch_up()) and await self._cache.shelf.is_served():
                    heartbeat = calls.heartbeat(self._controller.network, self.id, address=address)
                    pause = (await self._controller.call(heartbeat))["timeout"] / _BEATS_IN_A_TIMEOUT
                    self._heard = True
            except ClientError as error:
                self._warn(error)
            self.introduced.set()
            await asyncio.sleep(pause)


def _wants_no_fetch(request: Request) -> bool:
    """Such a request moves no bytes over the network, so the controller is not asked about it."""
    return request.method == "HEAD" or "only-if-cached" in directives(request.headers)
