"""Opening the SQLite file: its lock, its tables, and the step from format 1 to format 2.

    changes      each log's records by version; a very long one has several parts
    images       for a log that was compacted or replaced, the version at which it now begins
    image_parts  the record that it begins with, in parts that are written ahead of the switch
    memos        found by `place`, a hash that takes far less room in an index than the key would

Changes before a log's image, parts of no image and expired memos are waste. Readers ignore them.
"""

import contextlib
import logging
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from mme.errors import StoreError
from mme.store.protocol import FORMAT

_APPLICATION_ID: Final = int.from_bytes(b"MMEc")

_SETTINGS: Final = """
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA fullfsync = ON;
PRAGMA journal_size_limit = 8388608;
PRAGMA secure_delete = OFF;
"""

_TABLES_NEW_IN_FORMAT_2: Final = f"""
CREATE TABLE images (log TEXT PRIMARY KEY, version INTEGER NOT NULL, id INTEGER NOT NULL);
CREATE TABLE image_parts (image INTEGER NOT NULL, part INTEGER NOT NULL, data BLOB NOT NULL);
CREATE UNIQUE INDEX image_parts_in_order ON image_parts (image, part);
CREATE TABLE memos (
    place INTEGER NOT NULL, log TEXT NOT NULL, key TEXT NOT NULL, expiry REAL NOT NULL, data BLOB NOT NULL
);
CREATE INDEX memos_by_place ON memos (place);
CREATE INDEX memos_in_order_of_expiry ON memos (expiry);
PRAGMA user_version = {FORMAT};
"""

_CREATE: Final = f"""
BEGIN IMMEDIATE;
CREATE TABLE changes (log TEXT NOT NULL, version INTEGER NOT NULL, part INTEGER NOT NULL, data BLOB NOT NULL);
CREATE UNIQUE INDEX records_in_order ON changes (log, version, part);
{_TABLES_NEW_IN_FORMAT_2}
PRAGMA application_id = {_APPLICATION_ID};
COMMIT;
"""

# It is one transaction, so a file that was cut off half way is still in format 1. The first table is renamed
# so that an export of format 1 that is running just now fails, and does not miss the images.
_MIGRATE: Final = f"""
BEGIN IMMEDIATE;
ALTER TABLE records RENAME TO changes;
ALTER TABLE memos RENAME TO old_memos;
{_TABLES_NEW_IN_FORMAT_2}
INSERT INTO memos SELECT place_of(log, key), log, key, expiry, data FROM old_memos;
DROP TABLE old_memos;
COMMIT;
"""

_READ_FORMAT_1: Final = """
CREATE TEMP VIEW changes AS SELECT * FROM records;
CREATE TEMP TABLE images (log, version, id);
CREATE TEMP TABLE image_parts (image, part, data);
CREATE TEMP VIEW memos AS SELECT place_of(log, key) AS place, * FROM main.memos;
"""

_log = logging.getLogger(__name__)


def first_place(log: str) -> int:
    """Return the first of the 2^32 places that the memos of this log, and of its whole group, can have."""
    return zlib.crc32(log.partition("/")[0].encode()) >> 1 << 32


def place_of(log: str, key: str) -> int:
    """Return a memo's place. Different memos may share one."""
    return first_place(log) + zlib.crc32(key.encode())


@contextlib.contextmanager
def open_file(path: Path, *, read_only: bool) -> Iterator[sqlite3.Connection]:
    """Yield a connection that sees the tables of the present format.

    A writer has the file to itself, and creates or migrates it. Raises `StoreError` if the file is in use,
    is not a store, or has an unknown format.
    """
    with contextlib.ExitStack() as opened:
        try:
            if not read_only:
                opened.enter_context(_sole_use(path))
            uri = path.resolve().as_uri() + ("?mode=ro" if read_only else "")
            db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=1)
            opened.callback(db.close)
            _prepare(db, path, read_only)
        except sqlite3.Error as error:
            raise StoreError(f"{path}: cannot be opened as a store: {error}") from None
        yield db


def _prepare(db: sqlite3.Connection, path: Path, read_only: bool) -> None:
    owner, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    new = not (owner or tables or read_only)
    if not new and owner != _APPLICATION_ID:
        raise StoreError(f"{path}: this database is not an mme-cache store")
    if not new and version not in (1, FORMAT):
        raise StoreError(f"{path}: has format version {version}, and this release reads up to {FORMAT}")
    db.create_function("place_of", 2, place_of, deterministic=True)
    if read_only:
        db.executescript(_READ_FORMAT_1 if version == 1 else "")
        return
    db.executescript(_SETTINGS)
    if new:
        db.executescript(_CREATE)
    elif version == 1:
        db.executescript(_MIGRATE)
        _log.info("the store was migrated", extra={"format": FORMAT})
    _make_shrinkable(db)


def _make_shrinkable(db: sqlite3.Connection) -> None:
    """A file that was created in format 1 must be rewritten once before it can give pages back."""
    if db.execute("PRAGMA auto_vacuum").fetchone() == (0,):
        try:
            db.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")
        except sqlite3.OperationalError as error:
            _log.warning(
                "the store cannot shrink until a start has rewritten it", extra={"cause": str(error)}
            )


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
