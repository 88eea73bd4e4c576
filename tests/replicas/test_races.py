"""Two controllers in this process, so that a test can say what happens between their calls."""

import asyncio
import dataclasses
import uuid

import pytest

from mme.errors import ConflictError, InvalidInputError, UnavailableError
from mme.model import Network
from mme.online.policies.registry import KERNELS
from mme.service import reports
from mme.service.commit.call_splitting import shard_of
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller
from mme.service.storage import journal
from mme.service.storage.log_names import config_log, shard_log
from mme.settings import Settings
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend, connect, valkey = stores.anyio_backend, stores.connect, stores.valkey

MANY = [str(number) for number in range(64)]


@pytest.fixture
def name():
    return str(uuid.uuid4())


@pytest.fixture
async def pair(connect, valkey, example, name):
    """Neither runs its upkeep, so each knows only what its own calls have shown it."""
    one, two = [Controller(await connect(valkey.url), Settings(heartbeat_timeout=0.2)) for _ in range(2)]
    await one.put(name, example)
    await (await two.network(name)).sync()
    return one, two


def without_b(network):
    return Network(stations=[station for station in network.stations if station.id != "b"])


async def requests(controller, name):
    return (await reports.statement(await controller.network(name))).total().requests


def after_next(monkeypatch, target, method, event):
    """Have `event` happen just after the method's next call."""
    real = getattr(target, method)

    async def once(*arguments, **options):
        monkeypatch.setattr(target, method, real)
        result = await real(*arguments, **options)
        await event()
        return result

    monkeypatch.setattr(target, method, once)


async def test_a_saturated_replica_starves_neither_the_other_nor_compaction(pair, name, monkeypatch):
    monkeypatch.setattr(journal, "_LEAST_WEIGHT", 20_000)
    busy, quiet = pair
    sent, done, append = 0, False, quiet.context.store.append

    async def from_afar(*arguments, **options):
        await asyncio.sleep(0.01)  # time for the busy one to get in first, unless it is made to wait
        return await append(*arguments, **options)

    monkeypatch.setattr(quiet.context.store, "append", from_afar)

    async def saturate():
        nonlocal sent
        while not done:
            assert sent < 3000, "the other replica is starving"
            await busy.count(name, Call(["a"], ["x"]))
            sent += 1

    async with asyncio.TaskGroup() as group:
        group.create_task(saturate())
        for number in range(15):
            for _ in range(2):  # the repeat writes nothing, and must get through too
                await quiet.count(name, keyed(["c"], ["x"], str(number)))
        done = True
    assert (await requests(quiet, name), sent >= 15) == (sent + 15, True)
    log = shard_log((await busy.network(name)).config.uid, shard_of("x", 16))
    assert len((await busy.context.store.read(log)).records) < 15


def keyed(stations, contents, key="k"):
    return Call(stations, contents, key=key, batch=True)


async def test_one_read_serves_all_who_waited_for_it(pair, name, valkey):
    valkey.ask("CONFIG", "RESETSTAT")
    network = await pair[0].network(name)
    await asyncio.gather(*(network.orders.read("a", None, 10, 0) for _ in range(100)))
    assert (
        int(valkey.ask("INFO", "commandstats").split("cmdstat_hmget:calls=")[1].split(",")[0]) <= 2 + 2 * 16
    )


async def test_a_batch_that_was_cut_off_is_completed_once(pair, name, monkeypatch):
    one, two = pair

    async def lose_the_reply():
        raise UnavailableError("lost")

    append = one.context.store.append

    async def fail_some(log, *arguments, **options):
        if log.endswith(("/3", "/4")):
            raise UnavailableError("away")
        return await append(log, *arguments, **options)

    monkeypatch.setattr(one.context.store, "append", fail_some)
    after_next(monkeypatch, one.context.store, "append", lose_the_reply)
    with pytest.raises(UnavailableError):
        await one.count(name, keyed(["a"] * 64, MANY))
    assert 0 < await requests(two, name) < 64
    answers = await two.count(name, keyed(["a"] * 64, MANY))
    assert (answers["attrition_cost"], await requests(one, name)) == ([6] * 64, 64)


async def test_a_call_that_only_the_shard_refuses_leaves_its_key_free(pair, name, example):
    one, two = pair
    await one.put(name, without_b(example), ["*"])
    with pytest.raises(InvalidInputError, match="unknown station 'b'"):
        await two.count(name, keyed(["b"], ["x"]))
    assert (await two.count(name, keyed(["a"], ["x"])))["fetch_from"] == ["origin"]


async def test_a_repeat_gets_its_answer_though_the_station_is_gone(pair, name, example):
    one, two = pair
    first = await one.count(name, keyed(["b"] * 64, MANY))
    await one.put(name, without_b(example), ["*"])
    assert await two.count(name, keyed(["b"] * 64, MANY)) == first


async def test_a_batch_that_a_change_of_topology_splits_is_no_plain_refusal(pair, name, example, monkeypatch):
    one, two = pair
    config = (await two.network(name)).config
    after_next(monkeypatch, config, "sync", lambda: one.put(name, without_b(example), ["*"]))
    with pytest.raises(UnavailableError, match=r"applied only in part.*unknown station 'b'"):
        await two.count(name, Call(["b"] + ["a"] * 63, MANY))


async def test_a_revision_that_a_failover_lost_does_not_swallow_the_next(pair, name, example):
    one, two = pair
    network, store = await one.network(name), one.context.store
    log = config_log(network.config.uid)
    (early,) = (await store.read(log)).records
    await one.count(name, Call(["a"], ["x"]))
    await network.close_period(None)
    await one.put(name, without_b(example), ["*"])
    await store.append(log, (await store.read(log)).version, early, replace=True)

    network = await two.network(name)
    await network.set_status(["b"], up=False, reason="status")
    assert (await two.count(name, Call(list("abc"), ["x"] * 3)))["cache_at"] == [None, None, "c"]
    assert await network.close_period(None) == 2
    bills = await reports.past_bills(await one.network(name), [1, 2], "provider")
    assert [bill["default"].requests for bill in bills] == [1, 3]


async def test_a_full_store_takes_no_station_down(pair, name, valkey):
    one, _ = pair
    network, loop = await one.network(name), asyncio.get_running_loop()
    await one.heartbeats.beat(network, "b", None, wiped=False)
    valkey.ask("CONFIG", "SET", "maxmemory", 1)
    try:
        while valkey.ask("KEYS", f"*{network.config.uid}/heartbeats*"):
            await one.heartbeats.find_silent([network])
    finally:
        valkey.ask("CONFIG", "SET", "maxmemory", 0)
    back = loop.time()
    async with asyncio.timeout(60):
        while not network.config.now.down:
            await one.heartbeats.find_silent([network])
    assert loop.time() - back >= 0.19  # a whole time-out, by a clock that counts in milliseconds


async def test_a_policy_that_needs_every_content_gets_one_shard(pair, name, example, monkeypatch):
    monkeypatch.setitem(KERNELS, "origin", dataclasses.replace(KERNELS["origin"], shared=1))
    whole = example.model_copy(update={"policy": "origin"})
    assert len((await pair[0].put(name + "2", whole))[0].shards) == 1
    with pytest.raises(ConflictError, match="needs all contents in one shard"):
        await pair[0].put(name, whole, ["*"])


async def test_a_shard_that_hangs_holds_up_no_other(pair, name, monkeypatch):
    one, back = pair[0], asyncio.Event()
    append = one.context.store.append

    async def hang(log, *arguments, **options):
        if log.endswith(f"/{shard_of('x', 16)}"):
            await back.wait()
        return await append(log, *arguments, **options)

    monkeypatch.setattr(one.context.store, "append", hang)
    async with asyncio.timeout(60):
        stuck, other = (asyncio.create_task(one.count(name, Call(["a"], [content]))) for content in "xy")
        await other
        assert not stuck.done()
        back.set()
        await stuck
