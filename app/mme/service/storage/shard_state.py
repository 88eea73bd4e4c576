"""All that one shard knows, and the records that it is stored as."""

import dataclasses
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from mme.online import Engine
from mme.online.orders import Orders
from mme.online.periods.summing_bills import GROUPINGS, load_bill
from mme.online.topology_change import with_topology
from mme.service.bills.statement import Statement
from mme.service.network_config import Revision
from mme.service.stations.order_log import Feed, Feeds
from mme.service.storage.codec import Record
from mme.service.topology import Topology


@dataclass
class ShardState:
    """One shard's engine, its stations' orders, and its part of the bills that are not yet filed.

    A transaction is `begin`, any calls of the engine or of `adopt`, `changes`, and `commit` or `rollback`.
    """

    topology: Topology
    engine: Engine
    revision: int
    """Of the configuration, as last adopted."""
    feeds: Feeds = field(default_factory=Feeds)
    unfiled: dict[int, Statement] = field(default_factory=dict)
    """Closed periods by number. Each is removed once the store is seen to hold the network's whole bill."""
    closed_on_request: list[int] = field(default_factory=list)
    """For each close in the configuration that has been adopted, the period that it ended."""
    commits: int = 0
    """How many records of changes it has had. A receipt names the one that it was written with."""
    period: int = 1
    """The open period, as committed. The engine's may be ahead of it during a transaction."""
    _adopted: Record = field(default_factory=dict)
    """What `adopt` adds to the record of the open transaction."""
    _events_before: dict[str, int] = field(default_factory=dict)

    @classmethod
    def empty(cls, topology: Topology, revision: int, cache_bytes: int) -> "ShardState":
        """The state of a new shard."""
        return cls(topology, Engine(topology.network, topology.costs, cache_bytes=cache_bytes), revision)

    @classmethod
    def from_image(cls, image: Record, topology: Topology, cache_bytes: int) -> "ShardState":
        """The state that `image` recorded, in this format or in format 1."""
        state = cls.empty(topology, image["revision"], cache_bytes)
        state.feeds = Feeds((station, Feed.from_record(feed)) for station, feed in image["feeds"].items())
        state.commits = image.get("commits", 0)
        if "unfiled" not in image:
            state._load_format_1(image)
            return state
        state.engine.apply(image["tables"])
        state.unfiled = {each["period"]: Statement.from_record(each, topology) for each in image["unfiled"]}
        state.period = state.engine.period
        state.closed_on_request = image["closed_on_request"]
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
            "closed_on_request": self.closed_on_request[:],
            "tables": self.engine.image(),
            "feeds": {station: vars(feed) for station, feed in self.feeds.copy().items()},
        }
        unfiled = list(self.unfiled.values())
        return lambda: image | {"unfiled": [statement.to_record() for statement in unfiled]}

    def begin(self) -> None:
        """Start a transaction."""
        self._adopted = {}
        self._events_before = self.engine.events()
        self.engine.begin()

    def events(self) -> dict[str, int]:
        """How many `evictions` and `releases` the open transaction has had."""
        engine = self.engine
        events = {name: count - self._events_before[name] for name, count in engine.events().items()}
        for period in engine.closed:
            events = {name: count + period.events[name] for name, count in events.items()}
        return events

    def changes(self) -> Record:
        """The record of the open transaction."""
        engine = self.engine
        record = {"revision": self.revision, "tables": engine.changes(), **self._adopted}
        if engine.orders and not self._empties_caches():
            record["orders"] = vars(engine.orders)
        if engine.closed:
            record["time"] = time.time()
        return record

    def commit(self, changes: Record) -> list[str]:
        """Keep the transaction whose record is now durable. Returns the stations that got orders."""
        self.engine.commit()
        return self._take(changes)

    def rollback(self) -> None:
        """Undo the open transaction."""
        self.engine.rollback()

    def apply(self, changes: Record) -> list[str]:
        """Repeat a committed transaction from its record. Returns the stations that got orders."""
        if not isinstance(rows := changes.get("orders"), list):
            self.engine.apply(changes["tables"])
            return self._take(changes)
        # In format 1 the tables do not say which period is open, and an order without a source is a drop.
        self.engine.apply(changes["tables"])
        self.engine.period = self.period
        orders = Orders()
        for station, content, fill_from in rows:
            orders.add("cache" if fill_from else "drop", station, content, fill_from)
        return self._take(changes | {"orders": vars(orders)})

    def must_be_rebuilt(self, now: Revision) -> bool:
        """Whether the next step towards that revision is `successor`, and not `adopt`."""
        return now.topology > self.revision and len(now.closed) <= len(self.closed_on_request)

    def adopt(self, now: Revision) -> None:
        """In a transaction, close the periods that the revision asks for, and take over stations' status.

        If its topology is new, just the periods are closed, and `successor` does the rest.
        """
        if requests := now.closed[len(self.closed_on_request) :]:
            self._adopted["closed_on_request"] = [self.engine.close_period().period for _ in requests]
        if now.topology <= self.revision:
            self._adopt_status(now, self.engine)
            self._adopted["revision"] = now.number

    def successor(self, now: Revision, topology: Topology) -> "ShardState":
        """The state after a change of topology. This one is untouched."""
        renewed = {station for station, revision in now.added.items() if revision > self.revision}
        engine, dropped = with_topology(self.engine, topology.network, topology.costs, renewed)
        dropped += self._adopt_status(now, engine)
        feeds = self.feeds.copy()
        feeds.add(("drop", station, content, None) for station, content in dropped)
        return dataclasses.replace(self, topology=topology, engine=engine, revision=now.number, feeds=feeds)

    @property
    def nbytes(self) -> int:
        """The memory that it takes, without the cost matrix, which shards share."""
        unfiled = sum(statement.nbytes for statement in list(self.unfiled.values())) if self.unfiled else 0
        return self.engine.nbytes + self.feeds.nbytes + unfiled

    def _adopt_status(self, now: Revision, engine: Engine) -> list[tuple[str, str]]:
        wiped = [station for station, revision in now.wiped.items() if revision > self.revision]
        return engine.set_status(now.down_by, wiped)

    def _take(self, changes: Record) -> list[str]:
        """Bring all but the engine up to date with a transaction."""
        self.revision = changes["revision"]
        self.commits += 1
        self.period = self.engine.period
        empties_caches = self._empties_caches()
        for period in self.engine.take_closed():
            self.unfiled[period.period] = Statement.of_closed(period, self.topology, changes["time"])
        self.closed_on_request += changes.get("closed_on_request", ())
        if empties_caches:
            self.feeds.drop_all()
            return list(self.feeds)
        if "orders" not in changes:
            return []
        orders = Orders(**changes["orders"])
        self.feeds.add(orders)
        return orders.station

    def _empties_caches(self) -> bool:
        """Whether the transaction closes a period and keeps no copy. Its orders then need no recording."""
        return bool(self.engine.closed) and not self.topology.network.renew

    def _load_format_1(self, image: Record) -> None:
        """Its images hold the bills of all closed periods, by provider and by station."""
        engine = self.engine
        nothing = engine.accounts()
        for period, bills in enumerate(image["closed"], 1):
            carried = {by: load_bill(bills.get(by, {})) for by in GROUPINGS}
            accounts = [dataclasses.replace(nothing, carried=carried)]
            self.unfiled[period] = Statement(
                period, self.topology, accounts, None, None, {}, False, detailed=False
            )
        self.closed_on_request = list(self.unfiled)
        engine.apply(image["tables"])
        engine.carried = {by: load_bill(rows) for by, rows in image["carried"].items()}
        self.period = engine.period = len(self.unfiled) + 1
