"""The controller: its networks by name, its jobs, and the upkeep that runs beside them."""

import asyncio
import contextlib
import logging
import secrets
import time
from collections.abc import AsyncIterator, Collection
from typing import Final

from mme.errors import ConflictError, MmeError, NotFoundError, PreconditionError
from mme.model import Network
from mme.online import Answers
from mme.online.warmup import compile_kernels
from mme.service.calls import Call
from mme.service.config import GoneError, Topology, matrix_bytes
from mme.service.context import Context
from mme.service.heartbeats import Heartbeats
from mme.service.jobs import Jobs
from mme.service.journal import Document
from mme.service.layout import CATALOG
from mme.service.network import LiveNetwork, shards_for
from mme.settings import Settings
from mme.store import Memos, Store

_log = logging.getLogger(__name__)


class Controller:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.context: Final = Context(store, settings)
        self.jobs: Final = Jobs(self.context)
        self.heartbeats: Final = Heartbeats(self.context)
        self._catalog = Document(store, CATALOG)
        self._networks: dict[str, LiveNetwork] = {}

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Controller"]:
        """Compile the kernels and load every network, so that no call waits for either."""
        _log.info("loading kernels, or compiling them if this is the first start")
        await asyncio.to_thread(compile_kernels)
        for name, network in (await self.networks()).items():
            try:
                await network.sync()
            except MmeError as error:  # the others can still be served, and this one deleted
                _log.error("a network cannot be loaded", extra={"network": name, "cause": str(error)})
        upkeep = asyncio.create_task(self._keep_up())
        try:
            yield self
        finally:
            self.stop()
            upkeep.cancel()
            await asyncio.wait([upkeep])
            await self.jobs.close()

    def stop(self) -> None:
        """End long polls and jobs, so that the calls in progress can all be answered."""
        self.context.stopping = True
        self.jobs.stop()
        for network in self._networks.values():
            network.orders.wake()

    async def check_store(self) -> None:
        await self.context.store.put_memos("probes", Memos({"ready": b"%f" % time.time()}, 60))

    async def count(self, name: str, call: Call) -> Answers:
        """Decide requests or count hits. What it returns is durable."""
        context, rows, started = self.context, len(call.contents), time.perf_counter()
        context.check_ids("content", call.contents)
        if call.key is not None:
            context.check_key(call.key)
            call.seal()
        context.admit(rows)
        try:
            try:
                # No need to ask the store whether the network is still there: the commit will tell.
                return await (self._networks.get(name) or await self.network(name)).count(call)
            except GoneError:
                return await (await self.network(name)).count(call)
        finally:
            context.release(rows)
            context.metrics.decision_seconds.observe(time.perf_counter() - started)

    async def network(self, name: str) -> LiveNetwork:
        await self._catalog.sync()
        network = await self._open(name)
        if network is None:
            raise NotFoundError(f"unknown network {name!r}")
        return network

    async def networks(self) -> dict[str, LiveNetwork]:
        await self._catalog.sync()
        found = {name: await self._open(name) for name in {**self._catalog.values, **self._networks}}
        return {name: network for name, network in found.items() if network}

    async def put(
        self, name: str, network: Network, etags: Collection[str] | None = None
    ) -> tuple[LiveNetwork, bool]:
        """Create a network or, if it has one of `etags`, change it. Also returns whether it is new."""
        self.context.check_ids("name", [name])
        self.context.check_ids("stations", (station.id for station in network.stations))
        self.context.check("max_stations", len(network.stations), "stations")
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
        await self._bury(name, await self.network(name))
        _log.info("network deleted", extra={"network": name})

    async def _create(self, name: str, topology: Topology) -> LiveNetwork | None:
        """Returns None if another call took the name first."""
        shards = shards_for(topology.network, self.context.store.shards)
        network = LiveNetwork(self.context, secrets.token_hex(8), shards)
        entry = [network.config.uid, shards]
        try:
            await network.create(topology)
            won = await self._catalog.update(lambda: {} if name in self._catalog.values else {name: entry})
        except BaseException:
            network.forget()
            raise
        if not won:
            await network.delete()
            return None
        self._networks[name] = network
        _log.info("network created", extra={"network": name, "stations": topology.costs.origin})
        return network

    async def _open(self, name: str) -> LiveNetwork | None:
        """The network that the catalog has under that name, with its configuration up to date."""
        uid, shards = self._catalog.values.get(name, (None, 0))
        network = self._networks.get(name)
        if network and network.config.uid != uid:
            self._networks.pop(name).forget()
            network = None
        if uid is None:
            return None
        network = network or LiveNetwork(self.context, uid, shards)
        try:
            await network.config.sync()
        except GoneError:
            await self._bury(name, network)
            return None
        return self._networks.setdefault(name, network)

    async def _bury(self, name: str, network: LiveNetwork) -> None:
        """Delete a network, or finish a deletion that was cut off."""
        await network.delete()
        entry = [network.config.uid, len(network.shards)]
        await self._catalog.update(lambda: {name: None} if self._catalog.values.get(name) == entry else {})
        if self._networks.get(name) is network:
            del self._networks[name]

    async def _keep_up(self) -> None:
        failing = False
        while True:
            await asyncio.sleep(min(1, self.context.settings.heartbeat_timeout / 5))
            try:
                await self.jobs.upkeep()
                await self.heartbeats.find_silent((await self.networks()).values())
                failing = False
            except Exception as error:
                if not failing:
                    _log.warning(
                        "upkeep failed", extra={"cause": str(error)}, exc_info=not isinstance(error, MmeError)
                    )
                failing = True
