"""Each station's orders within one shard. Following a feed from its start gives what the station holds.

A feed keeps two *generations* of orders as they were given. Of all earlier ones it keeps just the orders for
copies that were still held, so its length follows the number of copies and not the number of evictions. A
generation ends with a close that empties the caches, or once it has dropped many copies.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, Self

from mme.online.orders import Action
from mme.service.storage.codec import Record

#: (action, station, content, fill_from)
Order = tuple[Action, str, str, str | None]

# A generation has at least this many drops, and at least as many as the station holds copies. So a station
# that has fallen behind must start over only if that is no more work than catching up would be.
_LEAST_DROPS: Final = 1024
_ORDER_BYTES: Final = 60  # three list entries, and a share of the ids that only a feed still refers to


@dataclass
class Feed:
    """One station's orders in one shard. A position counts the orders that came before it."""

    start: int = 0
    """The position of the first order that is kept."""
    horizon: int = 0
    """Orders from here on have the positions that they were given. Earlier ones have been moved up to it."""
    checkpoint: int = 0
    """Where the present generation began."""
    empty_at_checkpoint: bool = True
    """Whether the station is known to have held nothing then."""
    copies: int = 0
    recent_drops: int = 0
    """Since the checkpoint."""
    actions: list[Action] = field(default_factory=list)
    contents: list[str] = field(default_factory=list)
    fill_from: list[str | None] = field(default_factory=list)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """The feed whose fields are in a record, which may be of format 1."""
        if "actions" in record:
            return cls(**record)
        start, contents, fill_from = record["start"], record["contents"], record["fill_from"]
        actions: list[Action] = ["cache" if source else "drop" for source in fill_from]
        feed = cls(
            start, start, record["period_start"], actions=actions, contents=contents, fill_from=fill_from
        )
        feed.copies = len(actions) - 2 * actions.count("drop")
        return feed

    @property
    def end(self) -> int:
        """The position after the last order."""
        return self.start + len(self.contents)

    def can_continue(self, position: int, horizon: int | None) -> bool:
        """Whether a reader may go on from `position`, which it reached while the feed had that `horizon`."""
        return (self.start if horizon == self.horizon else self.horizon) <= position <= self.end

    def read(self, position: int, limit: int) -> list[tuple[Action, str, str | None]]:
        """Up to `limit` orders from that position on, as (action, content, fill_from)."""
        span = slice(position - self.start, position - self.start + limit)
        return list(zip(self.actions[span], self.contents[span], self.fill_from[span], strict=True))

    def copy(self) -> Self:
        """A feed with the same orders, which later changes to this one do not reach."""
        return dataclasses.replace(
            self, actions=self.actions[:], contents=self.contents[:], fill_from=self.fill_from[:]
        )

    def end_generation(self, *, emptied: bool) -> None:
        """Of the orders before the checkpoint, keep only those for copies that were held at it.

        `emptied` says that the station holds nothing now.
        """
        count = self.checkpoint - self.start
        kept = [] if self.empty_at_checkpoint else self._places_of_copies(count)
        self.actions[:count] = ["cache"] * len(kept)
        self.contents[:count] = [self.contents[place] for place in kept]
        self.fill_from[:count] = [self.fill_from[place] for place in kept]
        self.start = self.checkpoint - len(kept)
        self.horizon = self.checkpoint
        self.checkpoint = self.end
        self.empty_at_checkpoint = emptied
        self.recent_drops = 0

    def drop_all(self) -> None:
        """Append an order to drop each copy that the station holds, and end the generation."""
        since = self.checkpoint - self.start
        if self.empty_at_checkpoint and "drop" not in self.actions[since:]:
            held = self.contents[since:]
        else:
            held = [self.contents[place] for place in self._places_of_copies(len(self.contents))]
        self.actions += ["drop"] * len(held)
        self.contents += held
        self.fill_from += [None] * len(held)
        self.copies = 0
        self.end_generation(emptied=True)

    def _places_of_copies(self, count: int) -> list[int]:
        """Which of the first `count` orders are for copies that were still held after the last of them."""
        last_orders = dict(zip(self.contents, range(count), strict=False))
        return [place for place in last_orders.values() if self.actions[place] == "cache"]


class Feeds(dict[str, Feed]):
    """The feeds of one shard, by station. Replicas that add the same orders get the same positions."""

    def __init__(self, feeds: Iterable[tuple[str, Feed]] = ()) -> None:
        super().__init__(feeds)
        self._orders = sum(len(feed.contents) for feed in self.values())

    @property
    def nbytes(self) -> int:
        """An estimate of their memory."""
        return _ORDER_BYTES * self._orders

    def add(self, orders: Iterable[Order]) -> None:
        """Append the orders of one commit."""
        dropping = set()
        for action, station, content, fill_from in orders:
            feed = self.get(station) or self.setdefault(station, Feed())
            feed.actions.append(action)
            feed.contents.append(content)
            feed.fill_from.append(fill_from)
            self._orders += 1
            if action == "cache":
                feed.copies += 1
            else:
                feed.copies -= 1
                feed.recent_drops += 1
                dropping.add(station)
        for feed in map(self.__getitem__, dropping):
            if feed.recent_drops >= max(_LEAST_DROPS, feed.copies):
                self._orders -= len(feed.contents)
                feed.end_generation(emptied=False)
                self._orders += len(feed.contents)

    def drop_all(self) -> None:
        """Order every copy dropped. This is many times faster than adding those orders one by one."""
        for feed in self.values():
            feed.drop_all()
        self._orders = sum(len(feed.contents) for feed in self.values())

    def copy(self) -> "Feeds":
        """Feeds with the same orders, which later changes to these do not reach."""
        return Feeds((station, feed.copy()) for station, feed in self.items())
