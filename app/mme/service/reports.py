"""Reading a network: its contents' tables, and its periods."""

import contextlib
from collections.abc import Iterable
from typing import Final

from pydantic import NonNegativeInt, TypeAdapter

from mme.errors import NotFoundError, UnavailableError
from mme.online import ContentTable
from mme.online.periods.summing_bills import Bill, By
from mme.service.bills.statement import Statement
from mme.service.cursors import from_cursor, to_cursor
from mme.service.live_network import LiveNetwork

_PLACE: Final = TypeAdapter(tuple[NonNegativeInt, NonNegativeInt])
# A page of tables is built while its shard decides nothing, so it has at most this many station entries.
_MOST_ENTRIES: Final = 100_000


async def open_period(network: LiveNetwork) -> int:
    """The number of the open period, once every shard is in it."""
    await network.sync()
    with contextlib.suppress(UnavailableError):  # a store that is full can still be read
        await network.close_if_due()
    return min(shard.state.period for shard in network.shards)


async def statement(network: LiveNetwork, period: int | None = None) -> Statement:
    """A period as it stands, across the shards. By default it is the open one.

    Raises `NotFoundError` for a period that has not begun, and `ConflictError` for a closed one whose
    details are no longer kept.
    """
    while True:
        present = await open_period(network)
        if period is not None and period > present:
            raise NotFoundError(f"period: there is no period {period} yet; the open one is {present}")
        if period is not None and period < present:
            return await network.closed_bills.statement(period)
        parts = [
            await shard.copy(lambda state: Statement.of_open(state.engine, state.topology))
            for shard in network.shards
        ]
        # Otherwise a change of topology or a close came between two shards.
        if {(part.topology.text, part.period) for part in parts} == {(parts[0].topology.text, present)}:
            return Statement.join(parts)


async def past_bills(network: LiveNetwork, periods: Iterable[int], by: By) -> list[Bill]:
    """The rows of those closed periods, by provider or station."""
    await network.sync()
    return [(await network.closed_bills.bill(period)).rows[by] for period in periods]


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
