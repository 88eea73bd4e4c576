import sqlite3
from contextlib import closing

import pytest

from mme.errors import StoreError, UnavailableError
from mme.store import ABSENT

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
        (f"PRAGMA application_id = {int.from_bytes(b'MMEc')}; PRAGMA user_version = 2", "format version 2"),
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
