"""The default store: one SQLite file, written by one process, with every commit synced to disk."""

import asyncio
import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final, TypeVar

from mme.errors import StoreError, UnavailableError
from mme.store.protocol import ABSENT, FORMAT, Memos, Tail

_T = TypeVar("_T")

_APPLICATION_ID: Final = int.from_bytes(b"MMEc")
_SCHEMA: Final = f"""
BEGIN IMMEDIATE;
CREATE TABLE records (log TEXT NOT NULL, version INTEGER NOT NULL, part INTEGER NOT NULL, data BLOB NOT NULL);
CREATE UNIQUE INDEX records_in_order ON records (log, version, part);
CREATE TABLE memos (log TEXT NOT NULL, key TEXT NOT NULL, expiry REAL NOT NULL, data BLOB NOT NULL);
CREATE UNIQUE INDEX memos_by_key ON memos (log, key);
CREATE INDEX memos_by_expiry ON memos (expiry);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# The usual commit is one statement, because after each one the thread must wait for the GIL again.
_APPEND_ALONE: Final = """
INSERT INTO records SELECT :log, :after + 1, 0, :record
WHERE :after = (SELECT max(version) FROM records WHERE log = :log)
"""
_PART_BYTES: Final = 2**24  # SQLite refuses a value above 1 GB, and copies each one whole
_KEYS_AT_ONCE: Final = 500


class SqliteStore:
    shards = 1

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        """With `read_only`, the file can be read while a controller is using it."""
        self._path, self.shared = path, read_only
        with contextlib.ExitStack() as opened:
            try:
                if not read_only:
                    opened.enter_context(_sole_use(path))
                uri = path.resolve().as_uri() + ("?mode=ro" if read_only else "")
                self._db = sqlite3.connect(
                    uri, uri=True, isolation_level=None, check_same_thread=False, timeout=1
                )
                opened.callback(self._db.close)
                self._prepare(read_only)
            except sqlite3.Error as error:
                raise StoreError(f"{path}: cannot be opened as a store: {error}") from None
            self._opened = opened.pop_all()
        # One thread keeps calls in order and the wait for the disk off the event loop.
        self._thread = ThreadPoolExecutor(1, "sqlite")

    def _prepare(self, read_only: bool) -> None:
        owner, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        new = not (owner or tables or read_only)
        if not new and owner != _APPLICATION_ID:
            raise StoreError(f"{self._path}: this database is not an mme-cache store")
        if not new and version != FORMAT:
            raise StoreError(f"{self._path}: has format version {version}, and this release reads {FORMAT}")
        if not read_only:
            self._db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
                "PRAGMA journal_size_limit = 8388608; PRAGMA secure_delete = OFF;" + (_SCHEMA if new else "")
            )

    async def read(self, log: str, after: str = ABSENT, *, turn: float = 0) -> Tail:
        def read() -> Tail:
            known = int(after or 0)
            version, whole = self._version(log), not self._has(log, known)
            parts: dict[int, list[bytes]] = {}
            query = "SELECT version, data FROM records WHERE log = ? AND version > ? ORDER BY version, part"
            for number, data in self._db.execute(query, (log, 0 if whole else known)):
                parts.setdefault(number, []).append(data)
            return Tail(str(version or ABSENT), [b"".join(record) for record in parts.values()], whole)

        return await self._transact(read)

    async def append(
        self, log: str, after: str, record: bytes, *, replace: bool = False, memos: Memos | None = None
    ) -> str | None:
        def append() -> str | None:
            version = self._version(log) + 1
            if version != int(after or 0) + 1 or (memos and self._get_memos(log, list(memos.values))):
                return None
            if replace:
                self._db.execute("DELETE FROM records WHERE log = ?", (log,))
            self._insert(log, version, record)
            if memos:
                self._put_memos(log, memos)
            return str(version)

        def append_alone() -> str | None:
            added = self._db.execute(
                _APPEND_ALONE, {"log": log, "after": int(after), "record": record}
            ).rowcount
            return str(int(after) + 1) if added else None

        if after and not (replace or memos) and len(record) <= _PART_BYTES:
            return await self._run(append_alone)
        return await self._transact(append)

    async def compact(self, log: str, through: str, record: bytes) -> None:
        def compact() -> None:
            if self._has(log, version := int(through)):
                self._db.execute("DELETE FROM records WHERE log = ? AND version <= ?", (log, version))
                self._insert(log, version, record)

        await self._transact(compact)

    async def delete(self, log: str) -> None:
        await self._transact(lambda: self._db.execute("DELETE FROM records WHERE log = ?", (log,)).rowcount)

    async def put_memos(self, log: str, memos: Memos) -> None:
        await self._transact(lambda: self._put_memos(log, memos))

    async def add_memos(self, log: str, memos: Memos) -> dict[str, bytes]:
        def add() -> dict[str, bytes]:
            found = self._get_memos(log, list(memos.values))
            self._put_memos(log, memos.without(found))
            return found

        return await self._transact(add)

    async def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        return await self._transact(lambda: self._get_memos(log, keys))

    async def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        query, now = "SELECT key, data, expiry FROM memos WHERE log = ? AND expiry > ?", time.time()
        return await self._transact(
            lambda: {key: (data, end - now) for key, data, end in self._db.execute(query, (log, now))}
        )

    async def close(self) -> None:
        await asyncio.wrap_future(self._thread.submit(self._opened.close))
        self._thread.shutdown()

    def _version(self, log: str) -> int:
        return self._db.execute("SELECT max(version) FROM records WHERE log = ?", (log,)).fetchone()[0] or 0

    def _has(self, log: str, version: int) -> bool:
        query = "SELECT 1 FROM records WHERE log = ? AND version = ? AND part = 0"
        return bool(self._db.execute(query, (log, version)).fetchall())

    def _insert(self, log: str, version: int, record: bytes) -> None:
        for start in range(0, len(record) or 1, _PART_BYTES):
            part = memoryview(record)[start : start + _PART_BYTES]
            self._db.execute("INSERT INTO records VALUES (?, ?, ?, ?)", (log, version, start, part))

    def _get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        found: dict[str, bytes] = {}
        for start in range(0, len(keys), _KEYS_AT_ONCE):
            some = keys[start : start + _KEYS_AT_ONCE]
            marks = ",".join("?" * len(some))
            query = f"SELECT key, data FROM memos WHERE log = ? AND key IN ({marks}) AND expiry > ?"
            found.update(self._db.execute(query, (log, *some, time.time())))
        return found

    def _put_memos(self, log: str, memos: Memos) -> None:
        now = time.time()
        # Each write clears more expired memos than it adds, and never so many that it stalls.
        expired = "SELECT rowid FROM memos WHERE expiry <= ? LIMIT ?"
        self._db.execute(f"DELETE FROM memos WHERE rowid IN ({expired})", (now, len(memos.values) + 100))
        rows = [(log, key, now + memos.seconds, value) for key, value in memos.values.items()]
        self._db.executemany("INSERT OR REPLACE INTO memos VALUES (?, ?, ?, ?)", rows)

    async def _transact(self, work: Callable[[], _T]) -> _T:
        def transact() -> _T:
            with self._db:
                self._db.execute("BEGIN")
                return work()

        return await self._run(transact)

    async def _run(self, work: Callable[[], _T]) -> _T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except sqlite3.Error as error:
            raise UnavailableError(f"the store cannot be used: {error}") from error


@contextlib.contextmanager
def _sole_use(path: Path) -> Iterator[None]:
    """The system frees this lock however the process ends. It has its own file, so that backups can read."""
    with contextlib.closing(
        sqlite3.connect(f"{path.resolve()}-lock", timeout=0, check_same_thread=False)
    ) as lock:
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StoreError(
                f"{path}: the store is already in use by another process; "
                "stop that one, name another file, or use Valkey for several replicas"
            ) from None
        yield
