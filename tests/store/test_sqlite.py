import asyncio
import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from mme.errors import StoreError, UnavailableError
from mme.store import ABSENT, Memos

pytestmark = pytest.mark.anyio


async def test_a_reader_follows_a_file_that_is_in_use(connect, tmp_path, log):
    path = str(tmp_path / "a b?.db")
    writer, reader = await connect(path), await connect(path, read_only=True)
    version = await writer.append(log, ABSENT, b"a")
    assert (reader.shared, (await reader.read(log)).records) == (True, [b"a"])
    with pytest.raises(UnavailableError, match="readonly"):
        await reader.append(log, version, b"b")
    with pytest.raises(StoreError, match="already in use"):
        await connect(path)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE theirs (x)", "not an mme-cache store"),
        (f"PRAGMA application_id = {int.from_bytes(b'MMEc')}; PRAGMA user_version = 3", "format version 3"),
    ],
)
async def test_another_kind_of_database_is_left_alone(connect, tmp_path, script, cause):
    with closing(sqlite3.connect(path := tmp_path / "other.db")) as database:
        database.executescript(script)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=cause):
        await connect(str(path))
    assert path.read_bytes() == before


async def test_reading_creates_no_file(connect, tmp_path):
    with pytest.raises(StoreError, match="cannot be opened"):
        await connect(str(tmp_path / "absent.db"), read_only=True)
    assert list(tmp_path.iterdir()) == []


async def test_valkeys_options_are_not_silently_ignored(connect, tmp_path):
    with pytest.raises(StoreError, match="need a Valkey store"):
        await connect(str(tmp_path / "mme.db"), acks=1)


def size(path):
    return sum(file.stat().st_size for file in path.parent.glob(path.name + "*"))


@pytest.mark.parametrize("released", [False, True])
async def test_the_file_shrinks_after_a_delete(connect, tmp_path, released):
    path = tmp_path / "mme.db"
    if released:
        path.write_bytes(gzip.decompress((Path(__file__).parents[1] / "stored/1.db.gz").read_bytes()))
    store = await connect(str(path))
    version = await store.append("big/0", ABSENT, bytes(5 * 10**6), replace=True)
    await store.append("big/0", version, bytes(10**6), memos=Memos({"k": bytes(10**6)}, 60))
    await store.append("small/0", ABSENT, b"kept")
    assert size(path) > 7 * 10**6
    await store.delete_group("big")
    assert size(path) < 300_000
    assert (await store.read("small/0")).records == [b"kept"]


async def test_waste_is_cleared_while_nothing_is_written(connect, tmp_path, log, monkeypatch):
    monkeypatch.setattr("mme.store.sqlite.store._TIDYING_SECONDS", 0.01)
    store = await connect(str(path := tmp_path / "mme.db"))
    first = await store.append(log, ABSENT, bytes(10**6), memos=Memos({"k": bytes(10**6)}, 0.01))
    await store.append(log, first, b"image", replace=True)
    assert await store.append(log, first, bytes(5 * 10**6), replace=True) is None
    async with asyncio.timeout(60):
        while size(path) > 300_000:
            assert (await store.read(log)).records == [b"image"]


async def test_memos_whose_hashes_collide_are_told_apart(connect, tmp_path, log):
    store = await connect(str(tmp_path / "mme.db"))
    first = await store.append(log, ABSENT, b"a", memos=Memos({"plumless": b"1"}, 60))
    assert await store.get_memos(log, ["buckeroo"]) == {}  # The two words have one CRC-32.
    assert await store.append(log, first, b"b", memos=Memos({"buckeroo": b"2"}, 60))
    await store.put_memos(log, Memos({"buckeroo": b""}, 0))
    assert await store.get_memos(log, ["plumless", "buckeroo"]) == {"plumless": b"1"}
