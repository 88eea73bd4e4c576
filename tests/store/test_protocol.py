"""What every store does."""

import asyncio
import random

import pytest

from mme.store import ABSENT, Memos, Tail

pytestmark = pytest.mark.anyio


@pytest.fixture(params=["memory", "sqlite", "valkey", "cluster"])
def address(request, tmp_path, valkey, cluster):
    return {
        "memory": "memory",
        "sqlite": str(tmp_path / "mme.db"),
        "valkey": valkey.url,
        "cluster": cluster[1].url,
    }[request.param]


@pytest.fixture
async def store(connect, address):
    return await connect(address)


async def write(store, log, *records, after=ABSENT):
    """The version after each record."""
    return [after := await store.append(log, after, record) for record in records]


async def test_a_log_is_read_from_any_version(store, log):
    assert await store.read(log) == Tail(ABSENT, [], whole=True)
    records = [b"image", b"", b"\x00\xff\r\n", b"last"]
    versions = await write(store, log, *records)
    assert await store.read(log) == Tail(versions[-1], records, whole=True)
    for count, version in enumerate(versions, 1):
        assert await store.read(log, version) == Tail(versions[-1], records[count:], whole=False)
    assert await store.read(log + "0") == Tail(ABSENT, [], whole=True)


async def test_a_stale_version_writes_nothing(store, log):
    first, second = await write(store, log, b"a", b"b")
    for stale in (ABSENT, first):
        for replace in (False, True):
            assert await store.append(log, stale, b"c", replace=replace, memos=Memos({"k": b"v"}, 60)) is None
    assert await store.read(log) == Tail(second, [b"a", b"b"], whole=True)
    assert await store.get_memos(log, ["k"]) == {}


async def test_of_simultaneous_writers_one_wins(store, log):
    (first,) = await write(store, log, b"a")
    versions = await asyncio.gather(*(store.append(log, first, b"%d" % n) for n in range(100)))
    ((winner, version),) = [(n, version) for n, version in enumerate(versions) if version]
    assert await store.read(log, first) == Tail(version, [b"%d" % winner], whole=False)


async def test_a_replaced_log_is_read_whole(store, log):
    first, second = await write(store, log, b"a", b"b")
    third = await store.append(log, second, b"c", replace=True)
    (fourth,) = await write(store, log, b"d", after=third)
    for version in (ABSENT, first, second):
        assert await store.read(log, version) == Tail(fourth, [b"c", b"d"], whole=True)
    assert await store.read(log, third) == Tail(fourth, [b"d"], whole=False)


async def test_compaction_keeps_later_records_and_every_writers_version(store, log):
    versions = await write(store, log, *(b"%d" % n for n in range(300)))
    await store.compact(log, versions[-3], b"sum")
    await store.compact(log, versions[-4], b"too late")
    whole = Tail(versions[-1], [b"sum", b"298", b"299"], whole=True)
    assert await store.read(log) == await store.read(log, versions[0]) == whole
    assert await store.read(log, versions[-3]) == Tail(versions[-1], [b"298", b"299"], whole=False)
    await store.compact(log, versions[-1], b"all")
    (last,) = await write(store, log, b"next", after=versions[-1])
    assert await store.read(log) == Tail(last, [b"all", b"next"], whole=True)


async def test_a_deleted_log_takes_no_late_write(store, log):
    _, version = await write(store, log, b"a", b"b")
    await store.delete(log)
    await store.delete(log)
    assert await store.append(log, version, b"c") is None
    await store.compact(log, version, b"sum")
    assert await store.read(log, version) == Tail(ABSENT, [], whole=True)


async def test_a_group_is_deleted_with_its_memos_and_nothing_else(store, log):
    group = log.partition("/")[0] + "*"
    own = [f"{group}/config", *(f"{group}/{shard}" for shard in range(16))]
    others = [log, group, f"{group}0/1"]
    for name in own + others:
        await store.append(name, ABSENT, b"a", replace=True, memos=Memos({"k}": b"v"}, 60))
    await store.put_memos(f"{group}/claims", Memos(dict.fromkeys(map(str, range(4000)), b""), 60))
    await store.delete_group(group)
    for name in [*own, f"{group}/claims"]:
        assert (await store.read(name), await store.list_memos(name)) == (Tail(ABSENT, [], whole=True), {})
    for name in others:
        assert ((await store.read(name)).records, await store.get_memos(name, ["k}"])) == (
            [b"a"],
            {"k}": b"v"},
        )


async def test_long_records_come_back_whole(store, log):
    data = random.Random(0).randbytes(2**24 + 1)
    records = [data[: 2**21], b"short", data, data[: 2**20], b"short"]
    versions = await write(store, log, *records)
    assert await store.append(log, versions[0], data[: 2**21]) is None
    assert await store.read(log) == Tail(versions[-1], records, whole=True)
    await store.compact(log, versions[2], data[: 6 * 2**20])
    assert (await store.read(log)).records == [data[: 6 * 2**20], *records[3:]]
    assert await store.append(log, versions[0], data, replace=True) is None
    last = await store.append(log, versions[-1], data, replace=True)
    assert await store.read(log) == Tail(last, [data], whole=True)


async def test_a_memo_is_written_with_its_record_and_only_once(store, log):
    memos = {key: key.encode() for key in ("", "k", "{x}*", "é\x00😀", *map(str, range(2000)))}
    version = await store.append(log, ABSENT, b"a", memos=Memos(memos, 60))
    assert await store.append(log, version, b"b", memos=Memos({"new": b"", "k": b"again"}, 60)) is None
    assert await store.get_memos(log, ["new", *memos]) == memos
    assert await store.get_memos(log + "0", ["k"]) == await store.get_memos(log, []) == {}
    listed = await store.list_memos(log)
    assert {key: value for key, (value, _) in listed.items()} == memos
    assert all(0 < seconds <= 60 for _, seconds in listed.values())


async def test_memos_are_put_added_and_removed(store, log):
    await store.put_memos(log, Memos({"a": b"1", "b": b"1"}, 60))
    await store.put_memos(log, Memos({"a": b""}, 60))
    await store.put_memos(log, Memos({"b": b""}, 0))
    assert await store.add_memos(log, Memos({"a": b"2", "b": b"2"}, 60)) == {"a": b""}
    assert await store.get_memos(log, ["a", "b"]) == {"a": b"", "b": b"2"}


async def test_memos_expire(store, log):
    version = await store.append(log, ABSENT, b"a", memos=Memos({"brief": b"1"}, 0.01))
    await store.put_memos(log, Memos({"long": b"1"}, 10**12))
    async with asyncio.timeout(60):
        while await store.get_memos(log, ["brief"]):
            pass
    assert list(await store.list_memos(log)) == ["long"]
    assert await store.append(log, version, b"b", memos=Memos({"brief": b"2"}, 60))
