"""Reading a network: its contents' tables, its bills, and what a comparison needs."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

from pydantic import NonNegativeInt, TypeAdapter

from mme.model import Charges, CostMatrix, Demand
from mme.online import ContentTable
from mme.online.billing import Accounts, Bill, By, add_up
from mme.online.policies.kernel import Kernel
from mme.service.cursors import from_cursor, to_cursor
from mme.service.live_network import LiveNetwork

_PLACE: Final = TypeAdapter(tuple[NonNegativeInt, NonNegativeInt])
# A page of tables is built while its shard decides nothing, so it has at most this many station entries.
_MOST_ENTRIES: Final = 100_000


@dataclass(frozen=True)
class Statement:
    """The open period, as a copy. Its methods take time, and can be called on another thread."""

    period: int
    costs: CostMatrix
    kernel: Kernel
    accounts: list[Accounts]
    served: dict[str, int]
    disturbed: bool

    def total(self) -> Charges:
        """The whole bill."""
        return sum((accounts.total() for accounts in self.accounts), Charges())

    def bill(self, by: By) -> Bill:
        """The bill's rows, by provider, station or content."""
        return join_bills(accounts.bill(by) for accounts in self.accounts)

    def demand(self) -> Demand:
        """Every request of the period, counted by content and station."""
        return Demand.join([accounts.demand() for accounts in self.accounts])

    def guarantee(self, demand: Demand) -> float | None:
        """The proven bound on the ratio to the optimum for that demand, if one holds."""
        bound = None if self.disturbed else self.kernel.guarantee
        return None if bound is None else bound(demand.busiest)


async def statement(network: LiveNetwork) -> Statement:
    """The open period as it stands, across the shards."""
    while True:
        accounts, revisions, disturbed = [], set(), False
        served = dict.fromkeys(("local", "neighbour", "origin"), 0)
        for shard in network.shards:
            async with shard.reading() as state:
                accounts.append(state.engine.accounts())
                revisions.add((state.topology.text, len(state.closed)))
                disturbed |= state.engine.tables.disturbed
                served = {source: served[source] + count for source, count in state.engine.served().items()}
        if len(revisions) == 1:
            engine = state.engine
            return Statement(len(state.closed) + 1, engine.costs, engine.kernel, accounts, served, disturbed)
        await network.sync()  # a change of topology or period came between two shards


async def past_bills(network: LiveNetwork, periods: Iterable[int], by: By) -> list[Bill]:
    """The bills of those closed periods, by provider or station."""
    await network.sync()
    closed = [shard.state.closed for shard in network.shards]
    return await asyncio.to_thread(
        lambda: [join_bills(bills[n - 1][by] for bills in closed) for n in periods]
    )


async def content_table(network: LiveNetwork, content: str) -> ContentTable:
    """What is known of one content. Raises `NotFoundError`."""
    async with network.shard_for(content).reading() as state:
        return state.engine.table(content)


async def content_tables(
    network: LiveNetwork, after: str | None, limit: int
) -> tuple[list[ContentTable], str | None]:
    """A page of contents, and a cursor if there are more.

    They come shard by shard, in the order in which they were first heard of.
    """
    first, start = from_cursor(after, _PLACE) if after else (0, 0)
    limit = min(limit, max(1, _MOST_ENTRIES // max(100, len(network.config.now.added))))
    tables: list[ContentTable] = []
    for number in range(first, len(network.shards)):
        async with network.shards[number].reading() as state:
            ids = state.engine.tables.ids
            end = start + limit - len(tables)
            tables += map(state.engine.table, ids[start:end])
            if end < len(ids):
                return tables, to_cursor((number, end))
        start = 0
    return tables, None


def join_bills(bills: Iterable[Bill]) -> Bill:
    """The sum of several bills, row by row."""
    return add_up(row for bill in bills for row in bill.items())
