"""One network as it runs: every call that changes it, sent to the shards that it concerns."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from decimal import Decimal
from typing import Final, TypeVar

from mme.errors import ConflictError
from mme.model import Content, Network, Terms
from mme.model.money import EXACT, ZERO
from mme.online import Answers
from mme.online.changes.registration import check_prices
from mme.online.periods.open_period import TERMS_BYTES
from mme.online.policies.registry import needs_one_shard
from mme.online.tables.prices import PriceTable, price_key
from mme.service.bills.closed_bills import ClosedBills
from mme.service.commit.call_splitting import CallSplitter, all_done, all_parts, shard_of, split_by_shard
from mme.service.commit.idempotency import Call
from mme.service.commit.shard import Attempt, Shard
from mme.service.context import Context
from mme.service.network_config import NetworkConfig, Reason
from mme.service.stations.order_polling import OrderPolling
from mme.service.topology import Topology

_T = TypeVar("_T")
_PRICES_AT_ONCE: Final = 200_000  # some tens of milliseconds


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
        self._splitter = CallSplitter(context, self.config, self.shards)

    async def create(self, topology: Topology) -> None:
        """Write the logs of a new network."""
        await self.config.create(topology)
        await all_done(shard.create() for shard in self.shards)

    def forget(self) -> None:
        """Note that the network has been deleted. Calls that are waiting for orders end."""
        self.config.forget()
        self.orders.wake()

    async def sync(self) -> None:
        """Have every shard read the store and adopt the configuration."""
        if self.config.away:
            await self.config.sync()
        while True:
            await all_done(shard.sync() for shard in self.shards)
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
        return self._splitter.submit(call)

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
        split = split_by_shard([content.id for content in contents], len(self.shards))
        rows = dict(zip(split.shards, split.deal(list(range(len(contents)))), strict=True))
        for number, some in rows.items():
            async with self.shards[number].reading() as state:
                state.engine.check_unchanged([contents[row] for row in some])
        for number, some in rows.items():
            await _tabulate(self.shards[number], [terms[row] for row in some])

        def register(some: list[int]) -> Callable[[Attempt], None]:
            return lambda attempt: attempt.engine.register([contents[row] for row in some])

        await all_parts(self.shards[number].transact(register(some)) for number, some in rows.items())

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

    async def used(self, stations: Sequence[str] | None = None) -> dict[str, Decimal]:
        """The total size of the copies at each of those stations, or at all. Unknown ones are left out."""
        totals: dict[str, Decimal] = {}
        for shard in self.shards:
            async with shard.reading() as state:
                known = stations and [station for station in stations if station in state.engine.costs.index]
                for station, size in state.engine.used(known).items():
                    totals[station] = EXACT.add(totals.get(station, ZERO), size)
        return totals

    async def _revise(self, change: Callable[[], Awaitable[_T]]) -> _T:
        await self.sync()  # so that the revision is newer than every shard's, even after a failover
        result = await change()
        await self.sync()
        return result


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
