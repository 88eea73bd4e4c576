"""One network as it runs: every call that changes it, sent to the shards that it concerns."""

import asyncio
import zlib
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from typing import Final, TypeVar

from mme.errors import InvalidInputError
from mme.model import Content
from mme.online import Answers
from mme.online.engine import check_prices
from mme.online.tariffs import price_key
from mme.service.calls import Call, merge_answers
from mme.service.config import Config, Reason, Topology
from mme.service.context import Context
from mme.service.feeds import drops
from mme.service.intake import Intake
from mme.service.ledger import TERMS_BYTES
from mme.service.orders import Orders
from mme.service.shard import Draft, Shard

_T = TypeVar("_T")


def shard_of(content: str, shards: int) -> int:
    return zlib.crc32(content.encode()) % shards


class LiveNetwork:
    def __init__(self, context: Context, uid: str, shards: int) -> None:
        self.context: Final = context
        self.config: Final = Config(context, uid)
        self.shards: Final[list[Shard]] = []
        self.orders: Final = Orders(context, self.config, self.shards)
        self.shards.extend(Shard(context, self.config, n, shards, self.orders.wake) for n in range(shards))
        self._intakes = [Intake(context, shard) for shard in self.shards]

    async def create(self, topology: Topology) -> None:
        await self.config.create(topology)
        await _all(shard.create() for shard in self.shards)

    async def delete(self) -> None:
        """Once the configuration is gone so is the network, even if the rest is cut off."""
        await self.config.delete()
        self.forget()
        await _all(shard.delete() for shard in self.shards)

    def forget(self) -> None:
        self.orders.wake()
        for holder in (self.config, *self.shards):
            self.context.memory.pop(holder, None)

    async def sync(self) -> None:
        """Have every shard read the store and adopt the configuration."""
        await _all(shard.sync() for shard in self.shards)

    def cell_bytes(self) -> int:
        """The memory that a copy of its accounts takes."""
        return sum(
            shard.ledger.engine.tables.cells.nbytes for shard in self.shards if hasattr(shard, "ledger")
        )

    def shard_for(self, content: str) -> Shard:
        return self.shards[shard_of(content, len(self.shards))]

    def count(self, call: Call) -> Awaitable[Answers]:
        return self._intakes[0].submit(call) if len(self.shards) == 1 else self._count_in_parts(call)

    async def _count_in_parts(self, call: Call) -> Answers:
        """No transaction spans shards. So refuse what is wrong before any part is applied, and let each part
        keep a receipt of its own: a retry then does just what is missing.
        """
        rows = self._split(call.contents)
        if len(rows) > 1 or not self.config.now.added.keys() >= set(call.stations):
            await self.config.sync()
        refusal = None
        try:
            (await self.config.topology()).costs.numbers(call.stations)
        except InvalidInputError as error:
            refusal = error
        if not self.context.has_memory():
            for number, some in rows.items():
                async with self.shards[number].reading() as ledger:
                    if not all(call.contents[row] in ledger.engine.tables.numbering for row in some):
                        self.context.check_memory(0, "content: another content")
        if call.key is not None:
            # Another body under this key might concern other shards, so the key has a shard of its own.
            # A refused call claims nothing; it passes only as the repeat of one that was not refused.
            claim = Call([], [], key=f"claim:{call.key}", digest=call.digest, refusal=refusal)
            await self._intakes[shard_of(call.key, len(self.shards))].submit(claim)
        elif refusal:
            raise refusal
        parts = await _all(self._intakes[number].submit(call.part(some)) for number, some in rows.items())
        return parts[0] if len(parts) == 1 else merge_answers(parts, list(rows.values()))

    async def register(self, contents: Sequence[Content]) -> None:
        self.context.check_ids("contents", (text for each in contents for text in (each.id, each.provider)))
        costs = (await self.config.topology()).costs
        costs.check_contents(contents)
        terms = [content.terms for content in contents]
        price_rows = len(set(map(price_key, terms)))
        self.context.check_memory(
            TERMS_BYTES * len(terms) + 16 * costs.origin * price_rows, "contents: these"
        )
        await asyncio.to_thread(check_prices, costs, contents, terms)
        rows = self._split([content.id for content in contents])
        for number, some in rows.items() if len(rows) > 1 else ():
            async with self.shards[number].reading() as ledger:
                ledger.engine.check_unchanged(
                    [contents[row].id for row in some], [terms[row] for row in some]
                )

        def register(some: list[int]) -> Callable[[Draft], None]:
            return lambda draft: draft.engine.register([contents[row] for row in some])

        await _all(self.shards[number].transact(register(some)) for number, some in rows.items())

    async def purge(self, content: str) -> None:
        def purge(draft: Draft) -> None:
            draft.orders += drops((station, content) for station in draft.engine.purge(content))

        await self.shard_for(content).transact(purge)

    async def set_topology(self, topology: Topology, etags: Collection[str]) -> None:
        await self.config.set_topology(topology, etags)
        await self.sync()
        self.orders.wake()

    async def set_status(
        self, stations: Collection[str], *, up: bool, reason: Reason, wiped: bool = False
    ) -> None:
        await self.config.set_status(stations, up=up, reason=reason, wiped=wiped)
        await self.sync()

    async def close_period(self, key: str | None) -> int:
        number = await self.config.close_period(key)
        await self.sync()
        return number

    def _split(self, contents: Sequence[str]) -> dict[int, list[int]]:
        """The rows that each shard gets, in order."""
        rows: dict[int, list[int]] = {}
        for row, content in enumerate(contents):
            rows.setdefault(shard_of(content, len(self.shards)), []).append(row)
        return rows


async def _all(calls: Iterable[Awaitable[_T]]) -> list[_T]:
    """Run them together, and raise the first failure only once all have ended."""
    results = await asyncio.gather(*calls, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return [result for result in results if not isinstance(result, BaseException)]
