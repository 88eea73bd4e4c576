"""Valkey servers that refuse commands or are full. Whatever fails, a log stays whole."""

import contextlib
import inspect
import itertools
import random
import re
from pathlib import Path

import pytest

from benchmarks.support.valkey_servers import start_valkey
from mme.errors import StoreError, UnavailableError
from mme.store import ABSENT, Memos
from mme.store.valkey import scripts
from mme.store.valkey.server import Script
from tests.store.test_protocol import write
from tests.waiting import wait_until

pytestmark = pytest.mark.anyio

LONG = random.Random(0).randbytes(2**20)
RECEIPTS = {"k": b"1", "l": b"2"}
BEFORE = [b"image", b"change"]
#: Each write, with the records and the memos that it leads to.
WRITES = {
    "append": lambda store, log, last, record: (
        store.append(log, last, record, memos=Memos(RECEIPTS, 60)),
        ([*BEFORE, record], RECEIPTS),
    ),
    "replace": lambda store, log, last, record: (
        store.append(log, last, record, replace=True, memos=Memos(RECEIPTS, 60)),
        ([record], RECEIPTS),
    ),
    "compact": lambda store, log, last, record: (store.compact(log, last, record), ([record], {})),
}


async def check_all_or_nothing(store, log, kind, record, fault):
    """Make one write under the fault. Returns whether it succeeded."""
    first, last = await write(store, log, *BEFORE)
    call, after = WRITES[kind](store, log, last, record)
    succeeded = False
    with fault, contextlib.suppress(UnavailableError):
        await call
        succeeded = True
    tail = await store.read(log)
    found = tail.records, await store.get_memos(log, list(RECEIPTS))
    assert found == after or (not succeeded and found == (BEFORE, {}))
    await write(store, log, b"next", after=tail.version)
    assert (await store.read(log)).records == [*tail.records, b"next"]
    if kind != "compact":  # A follower arrives at the same records.
        followed = await store.read(log, first)
        assert BEFORE[: not followed.whole] + followed.records == [*tail.records, b"next"]
    return succeeded


@contextlib.contextmanager
def failing_at(number):
    """The scripts that write fail at their command of that number."""
    shim = f"""
    local real, count = redis, 0
    local function fails() count = count + 1 return count == {number} end
    local redis = setmetatable({{
      call = function(...) return real.call(fails() and 'FAULT' or ..., select(2, ...)) end,
      pcall = function(...) return real.pcall(fails() and 'FAULT' or ..., select(2, ...)) end,
    }}, {{__index = real}})
    """
    with pytest.MonkeyPatch.context() as patch:
        for name in ("STAGE", "APPEND", "COMPACT"):
            patch.setattr(
                scripts, name, Script(getattr(scripts, name).source.replace("\n", shim.join("\n\n"), 1))
            )
        yield


@contextlib.contextmanager
def refusing(server, *commands):
    server.ask("ACL", "SETUSER", "default", *(f"-{command}" for command in commands))
    yield
    server.ask("ACL", "SETUSER", "default", "+@all")


@pytest.mark.parametrize("record", [b"short", LONG], ids=["short", "long"])
@pytest.mark.parametrize("kind", WRITES)
async def test_a_script_that_fails_at_any_command_does_all_or_nothing(connect, own, kind, record):
    store = await connect(own.url)
    for number in itertools.count(1):
        if await check_all_or_nothing(store, f"log{number}", kind, record, failing_at(number)):
            break
    assert number > 7
    assert own.ask("KEYS", "*scratch*") == []


@pytest.mark.parametrize("kind", WRITES)
async def test_rights_that_are_withdrawn_damage_no_log(connect, own, kind):
    """A second command is refused as well, because taking a change back needs commands too."""
    store = await connect(own.url)
    faults = itertools.product(scripts.COMMANDS, ["DEL", "UNLINK", "HSET", "LTRIM"])
    succeeded = [await check_all_or_nothing(store, str(f), kind, b"new", refusing(own, *f)) for f in faults]
    assert set(succeeded) == {True, False}


async def test_the_start_names_the_commands_that_are_refused(connect, own, cluster):
    used = set(re.findall(r"[({]'([A-Z]+)'", inspect.getsource(scripts)))
    assert used <= set(scripts.COMMANDS)
    for command in used:
        with refusing(own, command), pytest.raises(StoreError, match=f"lacks or refuses {command};"):
            await connect(own.url)
    with refusing(own, "WAIT"), pytest.raises(StoreError, match="refuses WAIT"):
        await connect(own.url, acks=1)
    with refusing(cluster[2], "RENAME"), pytest.raises(StoreError, match=f"{cluster[2].port} lacks"):
        await connect(cluster[0].url)
    with start_valkey("--rename-command", "RENAME", "") as server, pytest.raises(StoreError, match="RENAME"):
        await connect(server.url)


@pytest.mark.parametrize("where", ["lone", "cluster"])
async def test_the_manuals_user_can_do_everything(connect, valkey, cluster, log, where):
    manual = (Path(__file__).parents[2] / "docs/replicas.md").read_text()
    for server in (valkey, *cluster):
        server.ask(*re.search(r"ACL SETUSER[^`]*", manual)[0].split())
    url = f"{valkey.url}/2" if where == "lone" else cluster[0].url
    store = await connect(url.replace("//", "//mme:PASSWORD@"))
    for kind in WRITES:
        assert await check_all_or_nothing(store, log + kind, kind, LONG, contextlib.nullcontext())
    await store.read(log, turn=0.01)
    await store.add_memos(log, Memos(RECEIPTS, 60))
    assert list(await store.list_memos(log)) in (["k", "l"], ["l", "k"])
    await store.delete_group(log.partition("/")[0])
    assert await store.list_memos(log) == {}


@pytest.mark.parametrize("missing", ["image", "records"])
async def test_a_log_that_lacks_a_key_is_reported(connect, valkey, log, missing):
    store = await connect(valkey.url)
    await write(store, log, *BEFORE)
    valkey.ask("DEL", *valkey.ask("KEYS", f"mme:{{{log}#*:{missing}"))
    with pytest.raises(UnavailableError, match="part of a log is missing"):
        await store.read(log)


async def test_an_image_that_does_not_fit_leaves_the_room_to_appends(connect, own, log):
    store = await connect(own.url)
    (first,) = await write(store, log, b"a")
    used = int(re.search(r"used_memory:(\d+)", own.ask("INFO", "memory"))[1])
    own.ask("CONFIG", "SET", "maxmemory", used + 4 * 2**20)
    with pytest.raises(UnavailableError, match="maxmemory"):
        await store.compact(log, first, LONG * 8)
    assert own.ask("KEYS", "*scratch*") == []
    await write(store, log, LONG[:1000], after=first)
    assert (await store.read(log)).records == [b"a", LONG[:1000]]


async def test_a_full_server_can_be_opened_read_and_compacted_with_acknowledgements(connect, own, log):
    with start_valkey("--replicaof", "127.0.0.1", str(own.port)) as follower:
        wait_until(follower.follows)
        writer = await connect(own.url, acks=1)
        first = await writer.append(log, ABSENT, b"a", memos=Memos(RECEIPTS, 60))
        (last,) = await write(writer, log, b"b", after=first)
        own.ask("CONFIG", "SET", "maxmemory", 1)
        for read_only in (True, False):
            store = await connect(own.url, read_only, acks=1)
            assert (await store.read(log, turn=0.001)).records == [b"a", b"b"]
            assert (await store.list_memos(log)).keys() == RECEIPTS.keys()
        await store.compact(log, last, b"sum")
        assert (await store.read(log)).records == [b"sum"]
