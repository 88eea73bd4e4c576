"""One network as it runs: every call that changes it, sent to the shards that it concerns."""

import asyncio
import time
import zlib
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from decimal import Decimal
from typing import Final, TypeVar

from mme.errors import ConflictError, InvalidInputError, UnavailableError
from mme.model import Content, Network, Terms
from mme.model.money import EXACT, ZERO
from mme.online import Answers
from mme.online.periods import TERMS_BYTES
from mme.online.policies.registry import needs_one_shard
from mme.online.registration import check_prices
from mme.online.tables.prices import PriceTable, price_key
from mme.service.commit.group_commit import GroupCommit
from mme.service.commit.idempotency import Call, merge_answers
from mme.service.commit.key_claims import KeyClaims
from mme.service.commit.shard import Attempt, Shard
from mme.service.commit.shard_batching import ShardBatching
from mme.service.context import Context
from mme.service.network_config import NetworkConfig, Reason, Topology
from mme.service.stations.order_polling import OrderPolling
from mme.service.storage.closed_bills import ClosedBills
from mme.service.storage.log_names import claims_log

_T = TypeVar("_T")
_PRICES_AT_ONCE: Final = 200_000  # some tens of milliseconds


def shard_of(content: str, shards: int) -> int:
    """The number of the shard that a content lives in."""
    return zlib.crc32(content.encode()) % shards


def shards_for(network: Network, most: int) -> int:
    """How many shards a new network gets, in a store that allows `most`.

    It gets one if its contents share a clock, disks or what a policy learns.
    """
    return 1 if needs_one_shard(network) else most


class LiveNetwork:
    """A network's configuration and shards. Any method raises `UnavailableError` if the store fails."""

    def __init__(self, context: Context, uid: str, shards: int, name: str = "") -> None:
        self.context: Final = context
        self.config: Final = NetworkConfig(context, uid, name)
        self.shards: Final[list[Shard]] = []
        self.orders: Final = OrderPolling(context, self.config, self.shards)
        self.shards.extend(Shard(context, self.config, n, shards, self.orders.wake) for n in range(shards))
        self.closed_bills: Final = ClosedBills(context, self.config, self.shards)
        self._group_commits = [GroupCommit(context, shard) for shard in self.shards]
        self._claims = KeyClaims(context, claims_log(uid))
        self._batching = ShardBatching()

    async def create(self, topology: Topology) -> None:
        """Write the logs of a new network."""
        await self.config.create(topology)
        await _all(shard.create() for shard in self.shards)

    def forget(self) -> None:
        """Note that the network has been deleted. Calls that are waiting for orders end."""
        self.config.forget()
        self.orders.wake()

    async def sync(self) -> None:
        """Have every shard read the store and adopt the configuration."""
        if self.config.away:
            await self.config.sync()
        while True:
            await _all(shard.sync() for shard in self.shards)
            states = [shard.state for shard in self.shards]
            newest = max(state.revision for state in states)
            closes = max(len(state.closed_on_request) for state in states)
            now = self.config.now
            if newest <= now.number and closes <= len(now.closed):
                return
            # Mostly another replica has made a change, and this only reads it.
            await self.config.recover(newest, closes, {state.topology.text for state in states})

    @property
    def has_unfiled_periods(self) -> bool:
        """Whether a shard that has been read holds its part of a closed period."""
        return any(shard.state.unfiled for shard in self.shards if hasattr(shard, "state"))

    def shard_for(self, content: str) -> Shard:
        """The shard that a content lives in."""
        return self.shards[shard_of(content, len(self.shards))]

    def count(self, call: Call) -> Awaitable[Answers]:
        """Decide a call's requests, or count its hits. The answers are durable."""
        return self._group_commits[0].submit(call) if len(self.shards) == 1 else self._count_in_parts(call)

    async def _count_in_parts(self, call: Call) -> Answers:
        """No transaction spans shards. So refuse what is wrong before any part is applied, and let each part
        keep a receipt of its own: a retry then does just what is missing.
        """
        rows, key, claims = self._split(call.contents), call.key, self._claims
        try:
            await self._check(call, rows)
        except InvalidInputError:
            # A refused call claims nothing; it passes only as the repeat of one that was not refused.
            if key is None or not await claims.is_claimed(key, call.digest):
                raise
        claimed = key is not None and await claims.claim(key, call.digest)
        try:
            async with self._batching.join():
                if len(rows) == 1:
                    return await self._group_commits[min(rows)].submit(call.part(range(len(call.contents))))
                parts = await _parts(
                    self._group_commits[n].submit(call.part(some)) for n, some in rows.items()
                )
        except InvalidInputError:
            if key and claimed:
                await claims.release(key)
            raise
        return merge_answers(parts, list(rows.values()))

    async def _check(self, call: Call, rows: dict[int, list[int]]) -> None:
        # One shard is not asked in vain: its version check stands in for a read of the configuration.
        if len(rows) != 1 or not self.config.now.added.keys() >= set(call.stations):
            now = await self.config.sync()
            if not now.added.keys() >= set(call.stations):
                (await self.config.topology()).costs.numbers(call.stations)
        if call.command == "preheat" and len(rows) > 1:
            for number, some in rows.items():
                part = call.part(some)
                async with self.shards[number].reading() as state:
                    state.engine.check_preheat(part.stations, part.contents)

    async def register(self, contents: Sequence[Content]) -> None:
        """Set the terms of some contents. Raises `ConflictError` if one that was requested would change."""
        self.context.check_ids("contents", (text for each in contents for text in (each.id, each.provider)))
        costs = (await self.config.topology()).costs
        costs.check_contents(contents)
        terms = await asyncio.to_thread(lambda: [content.terms for content in contents])
        price_rows = len(set(map(price_key, terms)))
        self.context.check_memory(
            TERMS_BYTES * len(terms) + 16 * costs.origin * price_rows, "contents: these"
        )
        await asyncio.to_thread(check_prices, costs, contents, terms)
        rows = self._split([content.id for content in contents])
        for number, some in rows.items():
            async with self.shards[number].reading() as state:
                state.engine.check_unchanged([contents[row] for row in some])
        for number, some in rows.items():
            await _tabulate(self.shards[number], [terms[row] for row in some])

        def register(some: list[int]) -> Callable[[Attempt], None]:
            return lambda attempt: attempt.engine.register([contents[row] for row in some])

        await _parts(self.shards[number].transact(register(some)) for number, some in rows.items())

    async def purge(self, content: str, *, forget: bool = False, key: str | None = None) -> None:
        """Order a content's copies dropped, and clear its counts. Raises `NotFoundError`.

        With `forget`, its terms go too.
        """
        call = Call([], [content], key=key, command="forget" if forget else "purge")
        self.context.check_key(key)
        call.seal()
        await self.count(call)
        self.config.log("content purged", content=content, forget=forget)

    async def set_topology(self, topology: Topology, etags: Collection[str]) -> None:
        """Change the topology. Raises `PreconditionError` unless the present one has one of `etags`."""
        if shards_for(topology.network, len(self.shards)) != len(self.shards):
            raise ConflictError(
                f"with the policy {topology.network.policy!r} and these settings, a network needs all "
                f"contents in one shard, and this one has {len(self.shards)}; create a new network"
            )
        await self._revise(lambda: self.config.set_topology(topology, etags))
        self.orders.wake()

    async def set_status(
        self, stations: Collection[str], *, up: bool, reason: Reason, wiped: bool = False
    ) -> None:
        """Take stations down or bring them up. Raises `NotFoundError` for an unknown one."""
        await self._revise(lambda: self.config.set_status(stations, up=up, reason=reason, wiped=wiped))
        if wiped:
            self.config.log("stations wiped", stations=list(stations))

    async def set_drained(self, station: str, drained: bool, key: str | None) -> None:
        """Start or end a station's drain. Raises as `NetworkConfig.set_drained` does."""
        self.context.check_key(key)
        was_drained = station in self.config.now.drained
        await self._revise(lambda: self.config.set_drained(station, drained, key))
        if was_drained != (station in self.config.now.drained):
            self.config.log("station drained" if drained else "station undrained", station=station)

    async def close_period(self, key: str | None) -> int:
        """Close the open period, unless that key has just closed one. Returns that period's number."""
        request = await self._revise(lambda: self.config.close_period(key))
        return self.shards[0].state.closed_on_request[request]

    async def close_if_due(self) -> None:
        """Close the period of a renewing network if it is over by this process's clock. Call `sync` first."""

        def close(attempt: Attempt) -> None:
            attempt.idle = not attempt.engine.is_due(now := time.time())
            attempt.engine.advance(now)

        shard = self.shards[0]  # a network that renews has no other
        if shard.state.engine.network.renew:
            async with shard.reading() as state:
                due = state.engine.is_due(time.time())
            if due:
                await shard.transact(close)

    async def used(self) -> dict[str, Decimal]:
        """The total size of each station's copies."""
        totals: dict[str, Decimal] = {}
        for shard in self.shards:
            async with shard.reading() as state:
                for station, size in state.engine.used().items():
                    totals[station] = EXACT.add(totals.get(station, ZERO), size)
        return totals

    async def _revise(self, change: Callable[[], Awaitable[_T]]) -> _T:
        await self.sync()  # so that the revision is newer than every shard's, even after a failover
        result = await change()
        await self.sync()
        return result

    def _split(self, contents: Sequence[str]) -> dict[int, list[int]]:
        """The rows that each shard gets, in order."""
        rows: dict[int, list[int]] = defaultdict(list)
        shards = len(self.shards)
        for row, checksum in enumerate(map(zlib.crc32, map(str.encode, contents))):  # as `shard_of` does
            rows[checksum % shards].append(row)
        return rows


async def _tabulate(shard: Shard, terms: Sequence[Terms]) -> None:
    """Work out price rows ahead of a registration: in a thread, and with decisions let in between."""

    def tabulate(prices: PriceTable, some: Sequence[Terms]) -> None:
        for each in some:
            prices.number(each)

    at = 0
    while at < len(terms):
        async with shard.reading() as state:
            end = at + 1 + _PRICES_AT_ONCE // max(state.engine.costs.origin, 200)
            await asyncio.to_thread(tabulate, state.engine.tables.prices, terms[at:end])
        at = end


async def _all(calls: Iterable[Awaitable[_T]]) -> list[_T]:
    """Run the calls together, and raise the first failure only once all have ended."""
    return _values(await asyncio.gather(*calls, return_exceptions=True))


async def _parts(calls: Iterable[Awaitable[_T]]) -> list[_T]:
    """Like `_all`, for the parts of one change.

    A 4xx tells the caller that nothing changed. So if only some shards refuse their part, this raises
    `UnavailableError`.
    """
    results = await asyncio.gather(*calls, return_exceptions=True)
    refusals = [result for result in results if isinstance(result, InvalidInputError | ConflictError)]
    if 0 < len(refusals) < len(results):
        raise UnavailableError(
            f"the call was applied only in part, as a shard refused its rows: {refusals[0]}"
        )
    return _values(results)


def _values(results: Sequence[_T | BaseException]) -> list[_T]:
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return [result for result in results if not isinstance(result, BaseException)]
