"""One base station: where it gets the bytes for a user, and what it gives a neighbour."""

import asyncio
import contextlib
import logging
import time
from functools import partial
from typing import Final

from mme_client import calls
from mme_client.errors import ClientError
from mme_client.wire import segment
from mme_station.control.feed import PAUSE_SECONDS, Feed
from mme_station.control.hits import Hits
from mme_station.control.link import ControllerLink
from mme_station.http.ranges import WHOLE, Want
from mme_station.http.streams import ORIGIN, Opening, SourceError, Stream, or_origin
from mme_station.sources import Neighbours, Origin
from mme_station.storage.copies import Copies
from mme_station.storage.disk import Disk

_BEATS_IN_A_TIMEOUT: Final = 4
_QUIET_SECONDS: Final = 30

_log = logging.getLogger(__name__)


class RunningStation:
    def __init__(
        self, station: str, disk: Disk, controller: ControllerLink, origin: Origin, neighbours: Neighbours
    ) -> None:
        self.id: Final = station
        self._name: Final = segment("--station", station)
        self._controller, self._origin, self._neighbours = controller, origin, neighbours
        self._copies: Final = Copies(disk, self._fetch_to_fill, self._failed)
        self._feed: Final = Feed(controller, station, disk, self._copies, self._failed)
        self._hits: Final = Hits(controller, station, disk, self._failed)
        self._heard = False
        self._logged: set[str] = set()
        self._logged_until = 0.0
        self.introduced: Final = asyncio.Event()
        """Set once it has tried to join its network, with or without success."""

    @property
    def ready(self) -> bool:
        return self._feed.joined and self._heard

    def state(self) -> dict[str, object]:
        return {
            "id": self.id,
            "ready": self.ready,
            "copies": len(self._copies),
            "filling": self._copies.filling,
            "unreported_hits": self._hits.unreported,
        }

    async def run(self, host_address: str, hits_interval: float) -> None:
        """Until it is cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._beat(f"{host_address}/stations/{self._name}"))
                tasks.create_task(self._feed.run())
                tasks.create_task(self._copies.run())
                tasks.create_task(self._hits.run(hits_interval))
        finally:
            await self._hits.close()

    async def for_user(self, content: str, want: Want) -> tuple[Opening, bool]:
        """The bytes, and whether they bypass the controller."""
        self._origin.locate(content)  # an id that cannot be fetched must not be billed
        origin = partial(self._origin.open, content, want)
        source = await self._choose_source(content, want)
        if source is None or source == ORIGIN:
            return origin(), source is None
        if source == self.id:
            first = self._copies.open(content, want)
        else:
            first = self._neighbours.open(source, content, want)
        return or_origin(first, origin, self._failed), False

    async def for_neighbour(self, content: str, want: Want, filler: str | None) -> Opening:
        """Only what this station holds. It is not counted, and never passed on to a third station."""
        # A filler keeps what it gets, so it must not get a copy whose purge is still on its way here.
        if (filler is not None or content not in self._copies) and not await self._catch_up():
            raise SourceError("this station cannot read its orders", 503)
        # Fills that wait for each other form a ring, and in every ring one station has the least id.
        if (
            filler is not None
            and (awaited := self._copies.awaited(content))
            and self.id <= min(filler, awaited)
        ):
            raise SourceError("this station is itself waiting for a neighbour", 503)
        return self._copies.open(content, want)

    def cache_status(self, stream: Stream, bypass: bool) -> str:
        """RFC 9211. The cache nearest to the origin comes first."""
        forward = (
            f"fwd={'bypass' if bypass else 'uri-miss'}{'; stored' * stream.stored}; detail={stream.source}"
        )
        own = f'"{self._name}"; {"hit" if stream.source == "disk" else forward}'
        return f"{stream.trail}, {own}" if stream.trail else own

    async def _choose_source(self, content: str, want: Want) -> str | None:
        if want.method == "HEAD":  # it moves no bytes, so it is no demand
            return self.id if content in self._copies else None
        if content in self._copies:
            self._hits.add(content)
            return self.id
        try:
            answer = await self._controller.call_for_user(
                calls.request(self._controller.network, self.id, content)
            )
        except ClientError as error:
            self._failed(error)
            return None
        if answer["fetch_from"] == self.id and content not in self._copies:
            await self._catch_up()
        return answer["fetch_from"]

    async def _catch_up(self) -> bool:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._controller.timeout):
                return await self._feed.catch_up()
        return False

    def _fetch_to_fill(self, content: str, source: str) -> Opening:
        origin = partial(self._origin.open, content, WHOLE)
        if source == ORIGIN:
            return origin()
        return or_origin(self._neighbours.open(source, content, WHOLE, self.id), origin, self._failed)

    async def _beat(self, address: str) -> None:
        """A heartbeat makes the station a source, so the first waits until its disk is reconciled."""
        while True:
            pause = PAUSE_SECONDS
            try:
                if self._feed.joined or await self._feed.catch_up():
                    heartbeat = calls.heartbeat(self._controller.network, self.id, address=address)
                    pause = (await self._controller.call(heartbeat))["timeout"] / _BEATS_IN_A_TIMEOUT
                    self._heard = True
            except ClientError as error:
                self._failed(error)
            self.introduced.set()
            await asyncio.sleep(pause)

    def _failed(self, error: Exception) -> None:
        """An outage fails every request, so each message is logged once in a while."""
        if time.monotonic() >= self._logged_until:
            self._logged, self._logged_until = set(), time.monotonic() + _QUIET_SECONDS
        if str(error) not in self._logged:
            self._logged.add(str(error))
            _log.warning("station %r: %s", self.id, error)
