"""Trouble in the store destroys nothing, stops no other network, and leaks nothing."""

import asyncio
import contextlib
import gc
import time
import weakref

import pytest

from benchmarks.support.valkey_servers import start_cluster
from mme.errors import NotFoundError, StoreError, UnavailableError
from mme.service import reports
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller
from mme.service.storage import backup, journal
from mme.settings import Settings
from mme.store import ABSENT
from mme.store.memory import MemoryStore
from tests.replicas.test_races import after_next
from tests.store import conftest as stores
from tests.waiting import wait_until

pytestmark = pytest.mark.anyio
anyio_backend, connect = stores.anyio_backend, stores.connect

MANY = [str(number) for number in range(64)]


@pytest.fixture(scope="module")
def own_cluster():
    with start_cluster((0, 0)) as shards:
        yield [primary for (primary,) in shards]


@pytest.fixture
def servers(own_cluster):
    for server in own_cluster:
        server.ask("FLUSHALL")
    return own_cluster


@pytest.fixture
def start(connect, servers):
    async def start():
        return Controller(await connect(servers[0].url), Settings(heartbeat_timeout=0.05))

    return start


def keys(servers, pattern="*"):
    return {key for server in servers for key in server.ask("KEYS", pattern)}


@contextlib.contextmanager
def away(servers, pattern):
    """Those keys are missing for a while. Nothing may be written in their place."""
    moved = [(server, key) for server in servers for key in server.ask("KEYS", pattern) if "{" in key]
    assert moved
    for server, key in moved:
        server.ask("RENAME", key, key.replace("mme:", "away:"))
    yield
    for server, key in moved:
        assert server.ask("RENAMENX", key.replace("mme:", "away:"), key), f"{key} was written over"


async def requests(controller, name="n"):
    return (await reports.statement(await controller.network(name))).total().requests


@pytest.mark.parametrize("log", ["networks", "*/config", "*/7"])
async def test_what_is_away_is_a_503_and_comes_back_whole(start, servers, example, log):
    one = await start()
    network, _ = await one.put("n", example)
    await one.count("n", Call(["a"] * 64, MANY))
    await network.close_period(None)
    await one.count("n", Call(["a"] * 64, MANY))

    with away(servers, f"mme:{{{log}#*"):
        async with (await start()).running() as two:
            for controller in (one, two):
                for call in (requests(controller), controller.put("n", example)):
                    with pytest.raises(UnavailableError):
                        await call
            with pytest.raises((StoreError, UnavailableError)):
                await backup.export(one.context.store)
    for controller in (one, two):
        (bill,) = await reports.past_bills(await controller.network("n"), [1], "provider")
        assert (bill["default"].requests, await requests(controller)) == (64, 64)
    await two.count("n", Call(["a"] * 64, MANY))
    assert await requests(one) == 128


async def test_nothing_is_created_on_an_empty_server_until_its_loss_is_accepted(start, servers, example):
    controller = await start()
    await controller.put("n", example)
    (other,) = [server for server in servers if not server.ask("KEYS", "mme:{networks#*")]
    with away([other], "mme:*"), pytest.raises(UnavailableError, match="without its data"):
        await controller.put("m", example)
    other.ask("FLUSHALL")
    await controller.delete("n")
    await controller.put("n", example)
    assert await requests(controller) == 0


async def test_a_delete_while_a_server_is_away_is_finished_when_it_is_back(start, servers, example):
    controller = await start()
    uid = (await controller.put("n", example))[0].config.uid
    await controller.put("m", example)
    (other,) = [server for server in servers if not server.ask("KEYS", "mme:{networks#*")]
    with away([other], "mme:*"):
        await controller.delete("n")
    assert keys(servers, f"*{uid}*")
    async with (await start()).running():
        await asyncio.to_thread(wait_until, lambda: not keys(servers, f"*{uid}*"))


async def test_another_replica_follows_a_delete_and_a_new_network_of_that_name(start, example):
    one, two = await start(), await start()
    await one.put("n", example)
    await two.count("n", Call(["a"], ["x"]))
    await one.delete("n")
    await one.put("n", example)
    await two.count("n", Call(["a"], ["x"]))
    assert await requests(one) == 1
    await one.delete("n")
    with pytest.raises(NotFoundError):
        await two.count("n", Call(["a"], ["x"]))


@pytest.mark.parametrize("log", ["config", "0"])
@pytest.mark.parametrize("record", [b"\xc1 no MessagePack", b"\x80"])
async def test_a_damaged_network_is_kept_from_the_others_and_from_backups(example, log, record):
    store = MemoryStore()
    first = Controller(store, Settings())
    log = f"{(await first.put('damaged', example))[0].config.uid}/{log}"
    await first.put("n", example)
    await store.append(log, (await store.read(log)).version, record, replace=True)

    with pytest.raises(StoreError, match="'damaged' cannot be exported"):
        await backup.export(store)
    assert list((await backup.export(store, only=["n"])).networks) == ["n"]
    async with Controller(store, Settings()).running() as controller:
        await controller.count("n", Call(["a"], ["x"]))
        with pytest.raises(UnavailableError, match="damaged"):
            await controller.count("damaged", Call(["a"], ["x"]))
        assert sorted(await controller.networks()) == ["damaged", "n"]
        await controller.delete("damaged")
    assert (await store.read(log)).version == ABSENT


@pytest.mark.parametrize("method", ["read", "list_memos"])
async def test_an_export_under_load_has_just_the_receipts_of_its_logs(example, method, monkeypatch):
    old, new = (Controller(MemoryStore(), Settings()) for _ in range(2))
    await old.put("n", example)
    store, sent = old.context.store, []

    async def send():
        sent.append(Call(["a"], ["x"], key=str(len(sent))))
        await old.count("n", sent[-1])
        after_next(monkeypatch, store, method, send)

    await send()
    await backup.restore(new.context.store, await backup.export(store))
    for call in sent:
        await new.count("n", call)
    assert await requests(new) == len(sent) > 2


async def test_the_key_of_a_close_expires(example, monkeypatch):
    controller = Controller(MemoryStore(), Settings())
    network, _ = await controller.put("n", example)
    assert [await network.close_period("nightly") for _ in range(2)] == [1, 1]
    tomorrow = time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    assert [await network.close_period("nightly") for _ in range(2)] == [2, 2]


async def test_a_compaction_that_does_not_fit_blocks_no_append(example, monkeypatch):
    monkeypatch.setattr(journal, "_LEAST_WEIGHT", 1)
    controller, tries = Controller(MemoryStore(), Settings()), []

    async def compact(*_):
        tries.append(1)
        raise UnavailableError("full")

    monkeypatch.setattr(controller.context.store, "compact", compact)
    await controller.put("n", example)
    for _ in range(20):
        await controller.count("n", Call(["a"], ["x"]))
    assert (await requests(controller), len(tries)) == (20, 1)


@pytest.mark.parametrize("reply_lost", [False, True])
@pytest.mark.parametrize("failing", [1, 2, 9, 19])
async def test_a_creation_that_fails_leaves_a_network_or_nothing(
    start, servers, example, monkeypatch, failing, reply_lost
):
    controller = await start()
    await controller.put("first", example)
    before, append, count = keys(servers), controller.context.store.append, 0

    async def fail(*arguments, **options):
        nonlocal count
        count += 1
        fails = count == failing
        version = await append(*arguments, **options) if reply_lost or not fails else None
        if fails:
            raise UnavailableError("away")
        return version

    monkeypatch.setattr(controller.context.store, "append", fail)
    with pytest.raises(UnavailableError):
        await controller.put("n", example)
    if "n" in await controller.networks():
        assert (failing, reply_lost, await requests(controller)) == (19, True, 0)
    else:
        assert keys(servers) == before


async def test_a_network_that_is_deleted_during_a_batch_leaves_memory(example, monkeypatch):
    controller = Controller(MemoryStore(), Settings())
    network = weakref.ref((await controller.put("n", example))[0])
    after_next(monkeypatch, controller.context.store, "append", lambda: controller.delete("n"))
    await controller.count("n", Call(["a"] * 64, MANY))
    await asyncio.sleep(0)
    gc.collect()
    assert (controller.context.memory, network()) == ({}, None)
