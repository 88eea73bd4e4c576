"""The controller: its networks by name, its jobs, and the upkeep that runs beside them."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from typing import Final

from mme.errors import (
    AwayError,
    ConflictError,
    InvalidInputError,
    MmeError,
    NotFoundError,
    PreconditionError,
    UnavailableError,
)
from mme.model import Network
from mme.online import Answers
from mme.online.warmup import compile_kernels
from mme.service.allocator import map_large_blocks
from mme.service.bills.bookkeeping import Bookkeeping
from mme.service.commit.idempotency import Call
from mme.service.context import Context
from mme.service.jobs import Jobs
from mme.service.live_network import LiveNetwork, shards_for
from mme.service.memory_relief import MemoryRelief
from mme.service.network_config import GoneError
from mme.service.network_gauges import update_gauges
from mme.service.stations.heartbeats import Heartbeats
from mme.service.storage.catalog import Catalog
from mme.service.storage.codec import Record
from mme.service.topology import Topology, matrix_bytes
from mme.settings import Settings
from mme.store import Memos, Store

_LONGEST_CREATION_SECONDS: Final = 120
_UPKEEP_GRACE_SECONDS: Final = 5  # for the round that is under way at the stop
_GAUGES_PATIENCE_SECONDS: Final = 2

# A later `period_start` is most likely in milliseconds, and no period would ever close.
_LATEST_START_SECONDS: Final = 366 * 86_400

_log = logging.getLogger(__name__)


class Controller:
    """Everything that one process serves from one store."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.context: Final = Context(store, settings)
        self.jobs: Final = Jobs(self.context)
        self.heartbeats: Final = Heartbeats(self.context)
        self._catalog = Catalog(store)
        self._networks: dict[str, LiveNetwork] = {}
        self._stopped = asyncio.Event()
        self._gauging: asyncio.Task[None] | None = None
        self._relief = MemoryRelief(self.context, self._networks)
        self._bookkeeping = Bookkeeping(self._catalog)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Controller"]:
        """Compile the kernels and load every network, so that no call waits for either."""
        _log.info("loading kernels, or compiling them if this is the first start")
        await asyncio.to_thread(compile_kernels)
        map_large_blocks()
        try:
            await self._load_all()
        except UnavailableError as error:  # calls get a 503 until it is back
            _log.error("the store cannot be used yet", extra={"cause": str(error)})
        # Filing a large bill takes a while, and must not keep silent stations from being noticed.
        upkeep = [asyncio.create_task(self._repeat(work)) for work in (self.keep_watch, self.keep_books)]
        try:
            yield self
        finally:
            self.stop()
            await asyncio.wait(upkeep, timeout=_UPKEEP_GRACE_SECONDS)
            for task in upkeep:
                task.cancel()
            await self._relief.wait()
            await self.context.end_background()
            await self.jobs.close()

    def stop(self) -> None:
        """End long polls and jobs, so that the calls in progress can all be answered."""
        self.context.stopping = True
        self._stopped.set()
        self.jobs.stop()
        for network in self._networks.values():
            network.orders.wake()

    async def check_store(self) -> None:
        """Raise `UnavailableError` unless the catalog can be read and the store takes a write."""
        await self._catalog.sync()
        await self.context.store.put_memos("probes", Memos({"ready": b"%f" % time.time()}, 60))

    async def count(self, name: str, call: Call) -> Answers:
        """Decide a call's requests, count its hits or run its command, in the network of that name.

        The answers are durable. Raises `NotFoundError` for an unknown network, `InvalidInputError` for a bad
        call, and `UnavailableError` if the store fails or the queue is full.
        """
        context, rows, started = self.context, len(call.contents), time.perf_counter()
        context.check_ids("content", call.contents)
        if call.key is not None:
            context.check_key(call.key)
            call.seal()
        context.admit(rows)
        try:
            if self._relief.is_needed:
                await self._relief.make_room()
            # There is no need to ask the store whether the network is still there: the commit will tell.
            network = self._networks.get(name)
            if network is None or network.config.away or self._catalog.away:
                network = await self.network(name)
            try:
                return await network.count(call)
            except (AwayError, GoneError):
                successor = await self.network(name)  # raises if the logs are missing because of a delete
                if successor is network:
                    raise
                return await successor.count(call)
        finally:
            context.release(rows)
            context.metrics.decision_seconds.observe(time.perf_counter() - started)

    async def network(self, name: str) -> LiveNetwork:
        """The network of that name, with its configuration up to date.

        Raises `NotFoundError` if there is none, and `AwayError` if it is missing from the store.
        """
        await self._catalog.sync()
        network = await self._open(name)
        if network is None:
            raise NotFoundError(f"unknown network {name!r}")
        return network

    async def networks(self) -> dict[str, LiveNetwork]:
        """Every network, including any whose configuration is away."""
        await self._catalog.sync()
        for name in {*self._catalog.names(), *self._networks}:
            with contextlib.suppress(UnavailableError):  # the others may be on other servers
                await self._open(name)
        return dict(self._networks)

    async def put(
        self, name: str, network: Network, etags: Collection[str] | None = None
    ) -> tuple[LiveNetwork, bool]:
        """Create a network or, if it has one of `etags`, change it. Also returns whether it is new.

        Raises `ConflictError` if it differs and no `etags` are given, `PreconditionError` if they are out of
        date, and `InvalidInputError` if it is not valid or passes a limit.
        """
        self.context.check_ids("name", [name])
        self.context.check_ids("stations", (station.id for station in network.stations))
        self.context.check("max_stations", len(network.stations), "stations")
        if network.renew and (network.period_start or 0) > time.time() + _LATEST_START_SECONDS:
            raise InvalidInputError(
                "period_start: it is more than a year ahead; give it in seconds since 1970"
            )
        text = network.model_dump_json()
        while True:
            await self._catalog.sync()
            live = await self._open(name)
            if etags is not None:
                if live is None:
                    raise PreconditionError(f"If-Match: there is no network {name!r}")
                live.config.check_etag(etags)
            if live and live.config.now.network == text:
                await live.sync()
                return live, False
            with self.context.reserve(matrix_bytes(network), "stations: this network"):
                topology = await asyncio.to_thread(Topology.build, network, text)
            if live is None:
                if created := await self._create(name, topology):
                    return created, True
            elif etags is not None:
                await live.set_topology(topology, etags)
                _log.info("topology changed", extra={"network": name})
                return live, False
            else:
                raise ConflictError(
                    f"network {name!r} exists and differs; send its ETag in If-Match to change it"
                )

    async def delete(self, name: str) -> None:
        """Delete a network, even one that is damaged. Raises `NotFoundError` if there is none."""
        await self._catalog.sync()
        entry = self._catalog.entry(name)
        if entry is None:
            raise NotFoundError(f"unknown network {name!r}")
        await self._catalog.delete(name, entry)
        self._find(name)
        _log.info("network deleted", extra={"network": name})
        with contextlib.suppress(UnavailableError):  # the tombstone stays, and upkeep tries again
            if not await self._catalog.is_whole():
                await self._load_all()
            await self._catalog.sweep()

    async def update_gauges(self) -> None:
        """Read the networks' gauges. If the store is slow, they keep their values and a scrape goes on."""
        if not self._gauging or self._gauging.done():
            self._gauging = asyncio.create_task(
                update_gauges(self.context.metrics, list(self._networks.values()))
            )
        await asyncio.wait([self._gauging], timeout=_GAUGES_PATIENCE_SECONDS)

    async def note_optimum(self, network: LiveNetwork, period: int, optimum: Record) -> None:
        """Keep a comparison's figures with a closed period's bill, which is filed first if need be."""
        await self._bookkeeping.attend(network)
        await network.closed_bills.note_optimum(period, optimum)

    async def keep_watch(self) -> None:
        """One round of upkeep: hear from other replicas, and take silent stations down."""
        await self.jobs.upkeep()
        await self.heartbeats.find_silent((await self.networks()).values())

    async def keep_books(self) -> None:
        """One round of upkeep: close periods that are over, file their bills, and free what is not needed."""
        for network in list(self._networks.values()):
            await self._bookkeeping.attend(network)
        if self._relief.is_needed:
            await self._relief.make_room()
        self.context.return_free_memory()
        await self._catalog.sweep()

    async def _load_all(self) -> None:
        """Load every network that can be loaded. If all can, the store has all the data that it needs."""
        whole = True
        for name, network in (await self.networks()).items():
            try:
                await network.sync()
            except Exception as error:  # the others can still be served, and this one deleted
                fields = {"network": name, "cause": str(error)}
                _log.error(
                    "a network cannot be loaded", extra=fields, exc_info=not isinstance(error, MmeError)
                )
                whole = False
        if whole:
            await self._catalog.plant_witnesses()

    async def _create(self, name: str, topology: Topology) -> LiveNetwork | None:
        """Returns None if another call took the name first."""
        await self._catalog.check_whole()
        shards = shards_for(topology.network, self.context.store.shards)
        async with self._catalog.new_entry(shards, _LONGEST_CREATION_SECONDS) as entry:
            network = LiveNetwork(self.context, *entry, name)
            try:
                await network.create(topology)
                if not await self._catalog.name({name: entry}):
                    return None
                self._forget(name)
                self._networks[name] = network
            finally:
                if self._networks.get(name) is not network:
                    network.forget()
        _log.info("network created", extra={"network": name, "stations": topology.costs.origin})
        return network

    def _find(self, name: str) -> LiveNetwork | None:
        """The network that the catalog has under that name. One that it no longer has is forgotten."""
        entry = self._catalog.entry(name)
        network = self._networks.get(name)
        if network and entry and network.config.uid == entry.uid:
            return network
        self._forget(name)
        return entry and self._networks.setdefault(name, LiveNetwork(self.context, *entry, name))

    def _forget(self, name: str) -> None:
        if network := self._networks.pop(name, None):
            network.forget()

    async def _open(self, name: str) -> LiveNetwork | None:
        """The same as `_find`, with the network's configuration up to date."""
        while network := self._find(name):
            try:
                await network.config.sync()
            except (AwayError, GoneError):
                await self._catalog.sync()  # another replica may just have deleted it
                if self._find(name) is network:
                    raise
            else:
                return network
        return None

    async def _repeat(self, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work` about once a second until the stop. Only the first failure in a row is logged."""
        failing = False
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(
                    self._stopped.wait(), min(1, self.context.settings.heartbeat_timeout / 5)
                )
                return
            try:
                await work()
                failing = False
            except Exception as error:
                if not failing:
                    _log.warning(
                        "upkeep failed", extra={"cause": str(error)}, exc_info=not isinstance(error, MmeError)
                    )
                failing = True
