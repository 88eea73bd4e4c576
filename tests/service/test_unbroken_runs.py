"""Batching, restarts, replicas and compaction change no decision, no bill and no order."""

import asyncio
import random
import uuid

import pytest

from benchmarks.support.twin_network import KINDS, Twin, network_of
from mme.service import reports
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller
from mme.service.stations import order_log
from mme.service.storage import backup
from mme.settings import Settings
from mme.store.memory import MemoryStore
from tests.replicas.test_races import after_next
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend, connect, valkey = stores.anyio_backend, stores.connect, stores.valkey


# These have sixteen shards, which makes them slow. The fault mix has them too.
SHARDED = [pytest.param(kind, marks=pytest.mark.walkthrough) for kind in ("plain", "measured")]


@pytest.mark.parametrize("kind", [*SHARDED, *list(KINDS)[len(SHARDED) :]])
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


async def test_a_close_is_not_seen_before_it_is_durable(monkeypatch):
    controller = Controller(MemoryStore(), Settings())
    network, _ = await controller.put("n", network_of("renewing"))
    await controller.count("n", Call(["s0"], ["x"], [0]))
    writing, written, append = asyncio.Event(), asyncio.Event(), controller.context.store.append

    async def slow_append(*arguments, **options):
        writing.set()
        await written.wait()
        return await append(*arguments, **options)

    async def start_a_close():
        closing.append(asyncio.create_task(controller.count("n", Call(["s0"], ["x"], [100]))))
        await writing.wait()

    closing = []
    monkeypatch.setattr(controller.context.store, "append", slow_append)
    after_next(monkeypatch, network, "close_if_due", start_a_close)
    assert await reports.open_period(network) == 1
    written.set()
    await closing[0]
    assert await reports.open_period(network) == 2
