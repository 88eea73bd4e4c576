"""Batching, restarts, replicas and compaction change no decision, no bill and no order."""

import random
import uuid

import pytest

from benchmarks.support.twin_network import KINDS, Twin
from mme.service.controller import Controller
from mme.service.stations import order_log
from mme.service.storage import backup
from mme.settings import Settings
from mme.store.memory import MemoryStore
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend, connect, valkey = stores.anyio_backend, stores.connect, stores.valkey


@pytest.mark.parametrize("kind", KINDS)
async def test_replicas_that_take_turns_and_restart_do_what_one_engine_does(
    kind, connect, valkey, monkeypatch
):
    monkeypatch.setattr(order_log, "_LEAST_DROPS", 3)
    draw = random.Random(kind)
    connections = [await connect(valkey.url) for _ in range(2)]
    replicas = [Controller(store, Settings()) for store in connections]
    twin = Twin(str(uuid.uuid4()), kind, draw)
    await twin.create(replicas[0])
    for number in range(1, 121):
        step, replica = twin.next_step(), draw.choice(replicas)
        await step(replica)
        if number % 7 == 0:
            await step(draw.choice(replicas))  # a repeat
            await replica.keep_books()
        if number % 30 == 0:
            for shard in (await replica.network(twin.name)).shards:
                shard.compact_soon()
            replicas[0] = Controller(connections[0], Settings())
            await twin.audit(draw.choice(replicas))
    await twin.check_absent_station(replicas[0])
    assert twin.periods > 1

    moved = Controller(MemoryStore(), Settings())
    await backup.restore(moved.context.store, await backup.export(connections[0], only=[twin.name]))
    for _ in range(30):
        await twin.next_step()(moved)
    await twin.audit(moved)
    await replicas[1].delete(twin.name)
