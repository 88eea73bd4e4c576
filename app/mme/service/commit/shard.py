"""A share of a network's contents, kept in step with its log: decide, commit, and only then answer."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final, TypeVar

import numpy as np

from mme.errors import MmeError, UnavailableError
from mme.online import Engine
from mme.service.context import Context
from mme.service.network_config import NetworkConfig, Revision
from mme.service.storage.codec import Record, decode, encode, encode_in_steps
from mme.service.storage.journal import Journal, check_present
from mme.service.storage.log_names import shard_log
from mme.service.storage.shard_state import ShardState
from mme.store import Memos, Tail

_T = TypeVar("_T")
# Rows times stations. Beyond some tens of milliseconds, work goes to a thread, so that other calls go on.
_MOST_WORK_ON_THE_LOOP: Final = 20_000_000
_WORTH_WARMING_BYTES: Final = 2**24


@dataclass
class Attempt:
    """One try at a transaction. It changes the engine in place, which is rolled back unless it commits."""

    engine: Engine
    receipts: Mapping[str, bytes]
    """Those already stored under the transaction's keys, but for the `unchecked` ones."""
    commit: int
    """The number that the transaction gets if it commits."""
    unchecked: Sequence[str] = ()
    """Keys that are taken to be new. The store refuses a second receipt, so that saves looking them up."""
    new_receipts: dict[str, bytes] = field(default_factory=dict)
    idle: bool = False
    """Set it if there turned out to be nothing to write."""


class Shard:
    """One shard's state in memory, and the transactions on it. They run one at a time."""

    state: ShardState
    """There once the shard has been read. Its feeds are always as committed; the rest needs `reading`."""

    def __init__(
        self,
        context: Context,
        config: NetworkConfig,
        number: int,
        shards: int,
        wake: Callable[[Collection[str]], None],
    ) -> None:
        """`wake` hears of the stations that have new orders."""
        self._context, self._config, self._wake = context, config, wake
        self._journal: Final = Journal(context.store, shard_log(config.uid, number))
        self._cache_bytes: Final = context.settings.row_cache_bytes // shards
        self._is_first: Final = number == 0
        self._lock: Final = asyncio.Lock()
        self._compaction_wanted = False
        self._compacting = False

    async def create(self) -> None:
        """Write the shard's first image: empty tables under the present topology."""
        state = ShardState.empty(await self._config.topology(), self._config.now.number, self._cache_bytes)
        await self._replace(state)

    @contextlib.asynccontextmanager
    async def reading(self) -> AsyncIterator[ShardState]:
        """The state with everything that has been answered, by any replica, and nothing that has not."""
        moment = self._journal.moment()
        async with self._lock:
            await self._journal.catch_up(self._take, moment)
            await self._make_ready()
            yield self.state

    async def sync(self) -> None:
        """Read what other replicas have written, and adopt the newest configuration."""
        async with self.reading():
            pass

    async def copy(self, take: Callable[[ShardState], _T]) -> _T:
        """Return `take(state)`, which copies the tables on a thread while decisions wait."""
        await self._warm_memory()
        async with self.reading() as state:
            return await asyncio.to_thread(take, state)

    def compact_soon(self) -> None:
        """Rewrite the log as one image in the background. Only taking the snapshot holds up decisions."""
        self._compaction_wanted = True
        if not self._compacting:
            self._compacting = True
            self._context.start(self._compact())

    async def transact(self, work: Callable[[Attempt], _T], keys: Sequence[str] = (), rows: float = 0) -> _T:
        """Run `work`, make what it changed durable, and return its result.

        After a conflict with another replica, `work` runs again on the newer state. `keys` are the
        idempotency keys whose receipts it needs, and `rows` says how much work it is. If `work` raises,
        nothing is changed. Raises `UnavailableError` if the store fails.
        """
        journal, unchecked = self._journal, keys
        moment = journal.moment()
        async with self._lock:
            while True:
                await self._prepare()
                await self._make_ready()
                receipts = await journal.store.get_memos(journal.log, keys) if keys and not unchecked else {}
                attempt = Attempt(self.state.engine, receipts, self.state.commits + 1, unchecked)
                engine = attempt.engine
                heavy = rows * engine.costs.origin > _MOST_WORK_ON_THE_LOOP or engine.is_due(time.time())
                # Only a write detects that another replica got ahead. If this attempt wrote nothing, read the
                # log, and try again if it has grown.
                try:
                    result, committed = await self._try(work, attempt, heavy)
                except MmeError as error:
                    if isinstance(error, UnavailableError):
                        raise
                    if not (unchecked or await journal.catch_up(self._take, moment)):
                        raise
                else:
                    if committed:
                        return result
                    if attempt.idle and not (unchecked or await journal.catch_up(self._take, moment)):
                        return result
                unchecked = ()

    async def _try(self, work: Callable[[Attempt], _T], attempt: Attempt, heavy: bool) -> tuple[_T, bool]:
        state, committed = self.state, False
        state.begin()
        try:
            result = await asyncio.to_thread(work, attempt) if heavy else work(attempt)
            if not attempt.idle and all(map(attempt.new_receipts.__contains__, attempt.unchecked)):
                memos = Memos(attempt.new_receipts, self._context.settings.idempotency_ttl)
                changes, record = (
                    await asyncio.to_thread(_changes, state) if state.engine.rebuilt else _changes(state)
                )
                committed = await self._append(record, memos=memos if memos.values else None)
        finally:
            if not committed:
                state.rollback()
        if committed:
            self._context.metrics.count_events(state.events())
            for period in state.engine.closed if self._is_first else ():  # every shard closes each period
                self._context.metrics.periods_closed.inc()
                self._config.log("period closed", period=period.period)
            self._changed(state.commit(changes))
        return result, committed

    async def _compact(self) -> None:
        try:
            while self._compaction_wanted:
                await self._warm_memory()
                async with self._lock:
                    self._compaction_wanted = False
                    if not self._journal.followed:
                        return
                    rewrite = self._journal.compact(await asyncio.to_thread(self.state.snapshot))
                if await rewrite:
                    self._context.metrics.compactions.inc()
        finally:
            self._compacting = False

    async def _warm_memory(self) -> None:
        """Write to as much memory as a copy of the tables needs, and free it again.

        On a virtual machine, the first write to memory that has long been free takes up to ten times as long
        as the copy does. This way that time passes before the lock is taken.
        """
        size = self.state.engine.tables.cells.nbytes if hasattr(self, "state") else 0
        if size > _WORTH_WARMING_BYTES:
            await asyncio.to_thread(lambda: np.ones(size * 3 // 2, np.uint8).size)

    async def _prepare(self) -> None:
        if await self._journal.prepare(self._take):
            self._context.metrics.conflicts.inc()

    async def _make_ready(self) -> None:
        """Adopt the newest configuration."""
        while (now := self._config.now).number > self.state.revision:
            if not await self._adopt(now):
                await self._prepare()

    async def _adopt(self, now: Revision) -> bool:
        if self.state.must_be_rebuilt(now):
            topology = await self._config.topology(now.network)
            return await self._replace(await asyncio.to_thread(self.state.successor, now, topology))
        attempt = Attempt(self.state.engine, {}, self.state.commits + 1)
        _, committed = await self._try(lambda _: self.state.adopt(now), attempt, heavy=True)
        return committed

    async def _replace(self, state: ShardState) -> bool:
        if committed := await self._append(await _image(state), replace=True):
            self.state = state
            self._changed(state.feeds)
        return committed

    async def _append(self, record: bytes, *, replace: bool = False, memos: Memos | None = None) -> bool:
        started = time.perf_counter()
        committed = await self._journal.append(record, replace=replace, memos=memos)
        self._context.metrics.commit_seconds.observe(time.perf_counter() - started)
        if self._journal.needs_compaction and not self._compacting:
            self.compact_soon()
        return committed

    async def _take(self, tail: Tail) -> None:
        if not tail.whole:
            self._changed(
                [station for record in tail.records for station in self.state.apply(decode(record))]
            )
            return
        check_present(self._journal.log, tail)
        image = await asyncio.to_thread(decode, tail.records[0])
        topology = await self._config.topology(image["network"])

        def load() -> ShardState:
            state = ShardState.from_image(image, topology, self._cache_bytes)
            for record in tail.records[1:]:
                state.apply(decode(record))
            return state

        self.state = await asyncio.to_thread(load)
        self._changed(self.state.feeds)

    def _changed(self, stations: Collection[str]) -> None:
        self._config.count_memory(self, self.state.nbytes)
        self._wake(stations)


def _changes(state: ShardState) -> tuple[Record, bytes]:
    changes = state.changes()
    return changes, encode_in_steps(changes) if state.engine.rebuilt else encode(changes)


async def _image(state: ShardState) -> bytes:
    return await asyncio.to_thread(lambda: encode_in_steps(state.image()))
