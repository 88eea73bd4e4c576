"""A station's orders across the shards: a cursor, and long polling."""

import asyncio
import contextlib
from collections.abc import Awaitable, Collection, Sequence
from typing import Any, Final, Literal

from pydantic import StrictInt, StrictStr, TypeAdapter
from typing_extensions import TypedDict

from mme.errors import MmeError, NotFoundError
from mme.service.commit.shard import Shard
from mme.service.context import Context
from mme.service.cursors import from_cursor, to_cursor
from mme.service.network_config import NetworkConfig
from mme.service.stations.order_log import Feed

# A cursor has the network's uid and a position for each shard. If a position lies before its feed's horizon,
# it also has the horizons, as that position means something else once they have moved.
_PLACE: Final[TypeAdapter[tuple[Any, ...]]] = TypeAdapter(
    tuple[StrictStr, list[StrictInt]] | tuple[StrictStr, list[StrictInt], list[StrictInt]]
)
_WATCH_SECONDS: Final = 0.1


class OrderDocument(TypedDict):
    """Acting on an order twice does no harm."""

    action: Literal["cache", "drop"]
    content: str
    fill_from: str | None


class OrderPage(TypedDict):
    """If `reset` is true, the cursor was too old or from another network, and the feed starts over."""

    orders: list[OrderDocument]
    cursor: str
    reset: bool


class OrderPolling:
    """Reads the feeds of a network's shards, and keeps calls waiting until they have orders."""

    def __init__(self, context: Context, config: NetworkConfig, shards: Sequence[Shard]) -> None:
        self._context, self._config, self._shards = context, config, shards
        self._bells: dict[str, asyncio.Event] = {}
        self._waiting = 0
        self._watcher: asyncio.Task[None] | None = None

    def wake(self, stations: Collection[str] | None = None) -> None:
        """Tell the calls that wait for those stations' orders, or all calls, to look again."""
        if self._bells:
            for station in list(self._bells) if stations is None else stations:
                if bell := self._bells.pop(station, None):
                    bell.set()

    async def read(self, station: str, after: str | None, limit: int, wait: float) -> OrderPage:
        """Up to `limit` of a station's orders after a cursor, waiting up to `wait` seconds for the first.

        Raises `NotFoundError` for an unknown station, and `InvalidInputError` for what is no cursor.
        """
        self._config.now.check_station(station)
        # A client that goes away must not cut a shard off in the middle of loading.
        await asyncio.shield(self._sync())
        deadline = asyncio.get_running_loop().time() + wait
        while True:
            found = self._page(station, after, limit)
            seconds = deadline - asyncio.get_running_loop().time()
            if found["orders"] or found["reset"] or seconds <= 0 or self._context.stopping:
                return found
            await self._wait(station, seconds)
            self._config.now.check_station(station)

    def _sync(self) -> Awaitable[object]:
        return asyncio.gather(*(shard.sync() for shard in self._shards))

    def _page(self, station: str, after: str | None, limit: int) -> OrderPage:
        feeds = [shard.state.feeds.get(station, Feed()) for shard in self._shards]
        positions = self._positions(feeds, after) if after else None
        orders: list[OrderDocument] = []
        ends = []
        for feed, position in zip(feeds, positions or [feed.start for feed in feeds], strict=True):
            some = feed.read(position, limit - len(orders))
            orders += [{"action": action, "content": c, "fill_from": source} for action, c, source in some]
            ends.append(position + len(some))
        place: list[object] = [self._config.uid, ends]
        if any(end < feed.horizon for feed, end in zip(feeds, ends, strict=True)):
            place.append([feed.horizon for feed in feeds])
        return {"orders": orders, "cursor": to_cursor(place), "reset": bool(after) and not positions}

    def _positions(self, feeds: list[Feed], cursor: str) -> list[int] | None:
        """Where a cursor is in each feed, or None if its reader must start over."""
        uid, positions, *rest = from_cursor(cursor, _PLACE)
        horizons = rest[0] if rest else [None] * len(feeds)
        fits = uid == self._config.uid and len(positions) == len(horizons) == len(feeds)
        return positions if fits and all(map(Feed.can_continue, feeds, positions, horizons)) else None

    async def _wait(self, station: str, seconds: float) -> None:
        with self._context.long_poll(), contextlib.suppress(TimeoutError):
            self._waiting += 1
            if self._context.store.shared and not self._watcher:
                self._watcher = asyncio.create_task(self._watch())
            try:
                async with asyncio.timeout(seconds):
                    await self._bells.setdefault(station, asyncio.Event()).wait()
            finally:
                self._waiting -= 1

    async def _watch(self) -> None:
        """Other replicas give orders too. One task looks for them, however many stations are waiting."""
        try:
            while self._waiting:
                await asyncio.sleep(_WATCH_SECONDS)
                try:
                    await self._sync()
                except NotFoundError:
                    self.wake()
                except MmeError:
                    pass  # the store may be back before the wait is over
        finally:
            self._watcher = None
