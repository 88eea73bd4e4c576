"""A seeded mix of calls, exports, closes and deletes, sent to controllers while their store has faults.

The controllers run in this process. A call that fails is sent again once the fault is over, as a client
would, and everything is then checked against each network's twin.
"""

import asyncio
import contextlib
import random
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Final

from benchmarks.support.store_faults import Fault, LossyLine, sqlite_faults, valkey_faults
from benchmarks.support.twin_network import KINDS, Step, Twin, expect
from benchmarks.support.valkey_servers import start_cluster
from mme.errors import NotFoundError, StoreError, UnavailableError
from mme.service.controller import Controller
from mme.service.storage import backup
from mme.settings import Settings
from mme.store import Store, StoreOptions, open_store
from mme.store.memory import MemoryStore

_NETWORKS: Final = 3
_STEPS_IN_A_FAULT: Final = 4
_FAULTS_BETWEEN_AUDITS: Final = 20


class FaultMix:
    """One run. Its methods raise `MismatchError` if anything was lost or counted twice."""

    def __init__(self, stores: list[Store], faults: Mapping[str, Fault], seed: int) -> None:
        """There is a controller for each of `stores`, which are connections to the same one."""
        #: How often each thing has happened.
        self.counts: Final = Counter[str]()
        self._draw = random.Random(seed)
        line = LossyLine()
        self._faults = {"a reply is lost": line.loss, **faults}
        self._stores = [line.to(store) for store in stores]
        self._controllers = [Controller(store, Settings()) for store in self._stores]
        self._twins: list[Twin] = []

    async def run(self, faults: int) -> None:
        """Go through that many faults, of each kind in turn."""
        while len(self._twins) < _NETWORKS:
            await self._create()(self._controllers[0])
        for number in range(faults):
            name = list(self._faults)[number % len(self._faults)]
            with self._faults[name](self._draw):
                failed = await self._steps_until_one_fails()
                for controller in self._controllers:
                    await _upkeep(controller)
            self.counts[name] += 1
            if failed:
                self.counts["calls sent again"] += 1
                await failed(self._draw.choice(self._controllers))
            if number % _FAULTS_BETWEEN_AUDITS == _FAULTS_BETWEEN_AUDITS - 1:
                await self._restart_and_audit()
        await self._restart_and_audit()
        for twin in self._twins:
            await twin.check_absent_station(self._controllers[0])
            self._count(twin)
        for controller in self._controllers:
            await controller.context.end_background()

    async def _steps_until_one_fails(self) -> Step | None:
        for _ in range(_STEPS_IN_A_FAULT):
            step = self._next_step()
            try:
                await step(self._draw.choice(self._controllers))
            except (UnavailableError, StoreError):
                return step
        return None

    def _next_step(self) -> Step:
        if len(self._twins) < _NETWORKS:
            return self._create()
        chance = self._draw.random()
        if chance < 0.015:
            return self._delete()
        return self._export() if chance < 0.035 else self._draw.choice(self._twins).next_step()

    def _create(self) -> Step:
        kind = list(KINDS)[self.counts["networks"] % len(KINDS)]
        self.counts["networks"] += 1
        name = min({str(number) for number in range(_NETWORKS)} - {twin.name for twin in self._twins})
        self._twins.append(Twin(name, kind, self._draw))
        return self._twins[-1].create

    def _delete(self) -> Step:
        twin = self._twins.pop(0)
        self._count(twin)

        async def send(controller: Controller) -> None:
            with contextlib.suppress(NotFoundError):  # an earlier try may have got through
                await controller.delete(twin.name)

        return send

    def _export(self) -> Step:
        """An export beside a batch. Once that is sent again, the imported networks must be whole."""
        batch = self._draw.choice(self._twins).batch()

        async def send(controller: Controller) -> None:
            store = controller.context.store
            sending = asyncio.ensure_future(batch(controller))
            try:
                saved = await backup.export(store)
            finally:
                await sending
            target = MemoryStore()
            target.shards = store.shards
            await backup.restore(target, backup.Backup.from_bytes(saved.to_bytes(), "saved"))
            restored = Controller(target, Settings())
            await batch(restored)
            await self._audit(restored)
            self.counts["exports"] += 1

        return send

    async def _restart_and_audit(self) -> None:
        await self._controllers[0].context.end_background()
        self._controllers[0] = Controller(self._stores[0], Settings())
        for controller in self._controllers:
            await self._audit(controller)

    async def _audit(self, controller: Controller) -> None:
        expect("the networks", set(await controller.networks()), {twin.name for twin in self._twins})
        for twin in self._twins:
            await twin.audit(controller)

    def _count(self, twin: Twin) -> None:
        self.counts["requests"] += twin.requests
        self.counts["closes"] += twin.periods


async def _upkeep(controller: Controller) -> None:
    for work in (controller.keep_watch, controller.keep_books):
        with contextlib.suppress(UnavailableError):
            await work()


async def on_sqlite(faults: int, seed: int = 0) -> Counter[str]:
    """Run the mix with one controller on a file, and return how often each thing happened."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mme.db")
        return await _run([str(path)], lambda: sqlite_faults(path), faults, seed)


async def on_valkey(faults: int, seed: int = 0) -> Counter[str]:
    """The same with two controllers, on a cluster of two primaries."""
    with start_cluster((0, 0)) as shards:
        servers = [primary for (primary,) in shards]
        return await _run([server.url for server in servers], lambda: valkey_faults(servers), faults, seed)


async def _run(
    addresses: list[str], make_faults: Callable[[], Mapping[str, Fault]], faults: int, seed: int
) -> Counter[str]:
    async with contextlib.AsyncExitStack() as opened:
        stores = []
        for address in addresses:
            stores.append(await open_store(address, StoreOptions(timeout=30)))
            opened.push_async_callback(stores[-1].close)
        mix = FaultMix(stores, make_faults(), seed)
        await mix.run(faults)
        return mix.counts
