"""Each station's orders within one shard. Following a feed from its start gives what the station holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field

#: (station, content, fill_from). An order with no source to fill from is one to drop.
Order = tuple[str, str, str | None]


@dataclass
class Feed:
    """One station's orders in one shard. A position counts the orders that came before it."""

    start: int = 0
    """How many earlier orders have been forgotten."""
    period_start: int = 0
    contents: list[str] = field(default_factory=list)
    fill_from: list[str | None] = field(default_factory=list)

    @property
    def end(self) -> int:
        """The position after the last order."""
        return self.start + len(self.contents)

    def read(self, position: int, limit: int) -> list[tuple[str, str | None]]:
        """Up to `limit` orders from that position on, as (content, fill_from)."""
        span = slice(position - self.start, position - self.start + limit)
        return list(zip(self.contents[span], self.fill_from[span], strict=True))

    def since(self, position: int) -> "Feed":
        """A copy without the orders before that position."""
        skip = position - self.start
        return Feed(position, self.period_start, self.contents[skip:], self.fill_from[skip:])


class Feeds(dict[str, Feed]):
    """The feeds of one shard, by station."""

    def add(self, orders: Iterable[Order]) -> None:
        """Append each order to its station's feed."""
        for station, content, fill_from in orders:
            feed = self.get(station) or self.setdefault(station, Feed())
            feed.contents.append(content)
            feed.fill_from.append(fill_from)

    def followed_by(self, drops: list[Order], *, new_period: bool) -> "Feeds":
        """A copy with those orders added. A new period forgets all but the one that it follows."""
        feeds = Feeds(
            {s: feed.since(feed.period_start if new_period else feed.start) for s, feed in self.items()}
        )
        feeds.add(drops)
        for feed in feeds.values() if new_period else ():
            feed.period_start = feed.end
        return feeds


def drops(copies: Iterable[tuple[str, str]]) -> list[Order]:
    """Orders to drop those copies, which are given as (station, content)."""
    return [(station, content, None) for station, content in copies]
