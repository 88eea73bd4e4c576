"""All that one shard knows, and the records that it is stored as."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from mme.online import Engine
from mme.online.billing import Bill, By, dump_bill, load_bill
from mme.online.rebuild import with_topology
from mme.service.network_config import Revision, Topology
from mme.service.stations.order_log import Feed, Feeds, Order, drops
from mme.service.storage.codec import Record

#: A closed period keeps these rows. Those by content would grow without bound.
PAST_GROUPINGS: Final[tuple[By, ...]] = ("provider", "station")


@dataclass
class ShardState:
    """One shard's engine, its stations' orders, and its part of the closed periods' bills."""

    topology: Topology
    engine: Engine
    revision: int
    """Of the configuration, as last adopted."""
    feeds: Feeds = field(default_factory=Feeds)
    closed: list[dict[By, Bill]] = field(default_factory=list)
    commits: int = 0
    """How many records of changes it has had. A receipt names the one that it was written with."""

    @classmethod
    def empty(cls, topology: Topology, revision: int, cache_bytes: int) -> "ShardState":
        """The state of a new shard."""
        return cls(topology, Engine(topology.network, topology.costs, cache_bytes=cache_bytes), revision)

    @classmethod
    def from_image(cls, image: Record, topology: Topology, cache_bytes: int) -> "ShardState":
        """The state that `image` recorded."""
        state = cls.empty(topology, image["revision"], cache_bytes)
        state.engine.apply(image["tables"])
        state.engine.carried = {by: load_bill(rows) for by, rows in image["carried"].items()}
        state.feeds.update({station: Feed(**feed) for station, feed in image["feeds"].items()})
        state.closed = [{by: load_bill(rows) for by, rows in bills.items()} for bills in image["closed"]]
        state.commits = image.get("commits", 0)
        return state

    def image(self) -> Record:
        """The record that starts a log."""
        return self.snapshot()()

    def snapshot(self) -> Callable[[], Record]:
        """A function that returns the present `image`. It may be called later, and on another thread."""
        image = {
            "network": self.topology.text,
            "revision": self.revision,
            "commits": self.commits,
            "tables": self.engine.image(),
            "feeds": {station: vars(feed.since(feed.start)) for station, feed in self.feeds.items()},
        }
        carried, closed = self.engine.carried, list(self.closed)
        return lambda: (
            image
            | {
                "carried": {by: dump_bill(bill) for by, bill in carried.items()},
                "closed": [{by: dump_bill(bill) for by, bill in bills.items()} for bills in closed],
            }
        )

    def changes(self, revision: int, orders: list[Order]) -> Record:
        """The record of the open transaction."""
        return {"revision": revision, "tables": self.engine.changes(), "orders": orders}

    def apply(self, changes: Record) -> None:
        """Repeat a committed transaction from its record."""
        self.engine.apply(changes["tables"])
        self.feeds.add(changes["orders"])
        self.revision = changes["revision"]
        self.commits += 1

    def must_be_rebuilt(self, now: Revision) -> bool:
        """Whether adopting that revision takes a `successor`, and not just `adopt_status`."""
        return now.topology > self.revision or len(now.closed) > len(self.closed)

    def adopt_status(self, now: Revision, engine: Engine | None = None) -> list[Order]:
        """Tell the engine which stations are down or were wiped, and return the orders that follow."""
        wiped = [station for station, revision in now.wiped.items() if revision > self.revision]
        return drops((engine or self.engine).set_status(now.down_by, wiped))

    def successor(self, now: Revision, topology: Topology) -> "ShardState":
        """The state after a change of topology or the end of a period. This one is untouched."""
        engine, feeds, closed = self.engine, self.feeds, list(self.closed)
        while len(closed) < len(now.closed):
            accounts = engine.accounts()
            closed.append({by: accounts.bill(by) for by in PAST_GROUPINGS})
            image, engine = (
                engine.image(),
                Engine(engine.network, engine.costs, cache_bytes=engine.cache_bytes),
            )
            engine.apply(image)
            dropped = engine.close_period().dropped.copies()
            engine.take_closed()
            feeds = feeds.followed_by(drops(dropped), new_period=True)
        if now.topology > self.revision:
            renewed = {station for station, revision in now.added.items() if revision > self.revision}
            engine, dropped = with_topology(engine, topology.network, topology.costs, renewed)
            feeds = feeds.followed_by(drops(dropped), new_period=False)
        feeds.add(self.adopt_status(now, engine))
        return ShardState(topology, engine, now.number, feeds, closed, self.commits)

    @property
    def nbytes(self) -> int:
        """The memory that it takes, without the cost matrix, which shards share."""
        return self.engine.nbytes
