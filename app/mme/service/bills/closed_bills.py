"""The bills of closed periods, which live in the store and not in memory.

A close is committed in each shard's log, with the shard's part of the period. *Filing* then writes the whole
network's bill to a log of its own, and only after reading that back do the shards let their parts go. Any
replica may file, and may do so again after a crash: it writes the same bill.
"""

import asyncio
import dataclasses
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Final, Self

from mme.errors import AwayError, ConflictError
from mme.model import Charges
from mme.online.periods.summing_bills import Bill, By, dump_bill, load_bill
from mme.service.bills.statement import PAST_GROUPINGS, Statement, join_bills
from mme.service.commit.shard import Shard
from mme.service.context import Context
from mme.service.network_config import NetworkConfig
from mme.service.storage.codec import Record, decode, encode
from mme.service.storage.log_names import bill_log, details_log
from mme.store import ABSENT

# A shard's log holds a closed period until it is compacted. For one of this many bytes, that is done at once.
_WORTH_COMPACTING: Final = 2**16


@dataclass(frozen=True)
class ClosedBill:
    """What is kept of a closed period for good."""

    period: int
    start: float | None
    end: float
    closed_at: float
    served: dict[str, int]
    rows: dict[By, Bill]
    """By provider and by station."""
    forgotten: Charges
    optimum: Record | None = field(default=None, compare=False)
    """The figures of the best comparison that has been made of this period."""

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The bill that `to_bytes` stored."""
        record = decode(data)
        record["rows"] = {by: load_bill(bill) for by, bill in record["rows"].items()}
        record["forgotten"] = load_bill(record["forgotten"])[""]
        return cls(**record)

    def to_bytes(self) -> bytes:
        """The bill as it is stored."""
        rows = {by: dump_bill(bill) for by, bill in self.rows.items()}
        return encode(vars(self) | {"rows": rows, "forgotten": dump_bill({"": self.forgotten})})

    def total(self) -> Charges:
        """The whole bill."""
        return sum(self.rows["provider"].values(), Charges())


class ClosedBills:
    """One network's closed periods. Its shards must have been read before any method is called."""

    def __init__(self, context: Context, config: NetworkConfig, shards: Sequence[Shard]) -> None:
        self._context = context
        self._config = config
        self._shards = shards
        self._filing = asyncio.Lock()

    def unfiled(self) -> list[int]:
        """The periods that every shard has closed, and of which a shard still holds its part."""
        states = [shard.state for shard in self._shards]
        first_open = min(state.period for state in states)
        return sorted({period for state in states for period in state.unfiled if period < first_open})

    async def bill(self, period: int) -> ClosedBill:
        """A closed period's bill. Raises `AwayError` if the store is without it."""
        parts = self._parts(period)
        stored = await self._read(period)
        if parts and (summed := await self._sum(parts)) != stored:
            return summed
        if stored is None:
            raise AwayError(f"the store is without the bill of period {period}; it may yet come back")
        return stored

    async def statement(self, period: int) -> Statement:
        """A closed period with its demand and its bill by content.

        Raises `ConflictError` if those are no longer kept.
        """
        if (parts := self._parts(period)) and parts[0].detailed:
            return Statement.join(parts)
        tail = await self._context.store.read(details_log(self._config.uid, period))
        if not tail.records:
            limit = self._context.settings.describe("detailed_periods")
            raise ConflictError(
                f"period: of period {period}, only the bills by provider and by station are kept; the demand "
                f"and the bill by content are kept within {limit}"
            )
        topology = await self._config.topology()
        return await asyncio.to_thread(lambda: Statement.from_bytes(tail.records[0], topology))

    async def file(self, check_whole: Callable[[], Awaitable[None]]) -> None:
        """Write the unfiled bills to the store, and take them out of the shards.

        `check_whole` must raise if a server of the store is without its data, as what is written to such a
        server is lost when the data comes back.
        """
        async with self._filing:
            for period in self.unfiled():
                # If a shard has let its part go, then the bill has been filed.
                if parts := self._parts(period):
                    await check_whole()
                    bill = await self._sum(parts)
                    if await self._read(period) != bill:
                        await self._write(bill, Statement.join(parts))
                    await check_whole()
                    if await self._read(period) != bill:
                        return
                for shard in self._shards:
                    part = shard.state.unfiled.pop(period, None)
                    self._config.count_memory(shard, shard.state.nbytes)
                    if part and part.nbytes > _WORTH_COMPACTING:
                        shard.compact_soon()

    async def note_optimum(self, period: int, optimum: Record) -> None:
        """Keep a comparison's figures with a period's bill, unless those there have a smaller gap."""
        log, store = bill_log(self._config.uid, period), self._context.store
        while True:
            version = (await store.read(log)).version
            bill = await self.bill(period)
            if version == ABSENT or (bill.optimum and _gap(bill.optimum) < _gap(optimum)):
                return
            record = dataclasses.replace(bill, optimum=optimum).to_bytes()
            if await store.append(log, version, record, replace=True):
                return

    def _parts(self, period: int) -> list[Statement]:
        """Every shard's part of a period, or none if one of them is gone."""
        parts = [shard.state.unfiled[period] for shard in self._shards if period in shard.state.unfiled]
        return parts if len(parts) == len(self._shards) else []

    async def _sum(self, parts: list[Statement]) -> ClosedBill:
        whole = Statement.join(parts)
        # In format 1 a period could be closed only on request, and the configuration has the time.
        closed_at = whole.closed_at or self._config.now.closed[whole.period - 1][0]
        end = closed_at if whole.end is None else whole.end
        rows = await asyncio.to_thread(
            lambda: {by: join_bills(part.lasting_bills[by] for part in parts) for by in PAST_GROUPINGS}
        )
        return ClosedBill(whole.period, whole.start, end, closed_at, whole.served, rows, whole.forgotten)

    async def _read(self, period: int) -> ClosedBill | None:
        records = (await self._context.store.read(bill_log(self._config.uid, period))).records
        return ClosedBill.from_bytes(records[0]) if records else None

    async def _write(self, bill: ClosedBill, statement: Statement) -> None:
        """The bill is written last, so that a filing that was cut off is done again."""
        store, uid, period = self._context.store, self._config.uid, bill.period
        kept = self._context.settings.detailed_periods
        if period > kept:
            await store.delete(details_log(uid, period - kept))
        if statement.detailed and period >= self._shards[0].state.period - kept:
            await self._replace(details_log(uid, period), await asyncio.to_thread(statement.to_bytes))
        await self._replace(bill_log(uid, period), bill.to_bytes())

    async def _replace(self, log: str, record: bytes) -> None:
        """A log may exist already: a failover can take a close back, and the period then goes on."""
        store = self._context.store
        await store.append(log, (await store.read(log)).version, record, replace=True)


def _gap(optimum: Record) -> float:
    return float(optimum["total"] - optimum["lower_bound"])
