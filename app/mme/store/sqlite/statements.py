"""The SQL behind each of the store's calls. Every method blocks, and is one transaction of bounded size."""

import contextlib
import functools
import sqlite3
import time
import zlib
from collections.abc import Collection, Iterator, Sequence
from typing import Final

from mme.store.protocol import ABSENT, Memos, Tail
from mme.store.sqlite.file import first_place, place_of

# After each statement this thread must wait for the GIL again, which takes longer than the statement does.
# Through this view a single INSERT checks and writes a record (the row without a key) and its memos.
_APPENDS_VIEW: Final = """
CREATE TEMP VIEW appends (log, after, now, expiry, place, key, data) AS SELECT 0, 0, 0, 0, 0, 0, 0;
CREATE TEMP TRIGGER append_record INSTEAD OF INSERT ON appends WHEN new.key IS NULL BEGIN
    SELECT raise(ABORT, 'the log has grown')
    WHERE new.after != coalesce((SELECT max(version) FROM changes WHERE log = new.log), 0);
    INSERT INTO changes VALUES (new.log, new.after + 1, 0, new.data);
END;
CREATE TEMP TRIGGER append_memo INSTEAD OF INSERT ON appends WHEN new.key IS NOT NULL BEGIN
    SELECT raise(ABORT, 'the memo exists') FROM memos
    WHERE place = new.place AND key = new.key AND log = new.log AND +expiry > new.now;
    INSERT INTO memos VALUES (new.place, new.log, new.key, new.expiry, new.data);
END;
"""
# SQLite refuses a value above 1 GB, and copies each one whole.
_LONGEST_VALUE: Final = 2**24
_ROWS_AT_ONCE: Final = 300
_PAGES_AT_ONCE: Final = 1000
_PLACES: Final = 2**32


class Statements:
    """One connection to the file, for one thread. A failure is raised as `sqlite3.Error`."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        db.executescript(_APPENDS_VIEW)

    def read(self, log: str, known: int) -> Tail:
        """Return the records after version `known`, or all of them if that is no longer in the log."""
        with self._transaction():
            (version,) = self._db.execute("SELECT max(version) FROM changes WHERE log = ?", (log,)).fetchone()
            base, image = self._image(log)
            whole = not self._has(log, known)
            records: dict[int, list[bytes]] = {}
            if whole and base:
                query = "SELECT data FROM image_parts WHERE image = ? ORDER BY part"
                records[base] = [data for (data,) in self._db.execute(query, (image,))]
            query = "SELECT version, data FROM changes WHERE log = ? AND version > ? ORDER BY version, part"
            for number, data in self._db.execute(query, (log, base if whole else known)):
                records.setdefault(number, []).append(data)
        return Tail(str(version or ABSENT), [b"".join(parts) for parts in records.values()], whole)

    def append(self, log: str, after: int, record: bytes, memos: Memos, image: int | None = None) -> bool:
        """Returns False if it was refused. With `image`, the record is the last part of that image."""
        now = time.time()
        common = log, after, now, now + memos.seconds
        values: list[object] = [None, None, b"" if image else record[:_LONGEST_VALUE]]
        places = first_place(log)
        for key, value in memos.values.items():
            values += places + zlib.crc32(key.encode()), key, value
        try:
            if not image and len(record) <= _LONGEST_VALUE and len(memos.values) < _ROWS_AT_ONCE:
                self._db.execute(_append_rows(len(values) // 3), (*common, *values))
                return True
            with self._transaction():
                for start in range(0, len(values), 3 * _ROWS_AT_ONCE):
                    some = values[start : start + 3 * _ROWS_AT_ONCE]
                    self._db.execute(_append_rows(len(some) // 3), (*common, *some))
                if image:
                    self._switch(log, after + 1, image, record)
                for start in range(_LONGEST_VALUE, len(record), _LONGEST_VALUE):
                    part = memoryview(record)[start : start + _LONGEST_VALUE]
                    self._db.execute("INSERT INTO changes VALUES (?, ?, ?, ?)", (log, after + 1, start, part))
        except sqlite3.IntegrityError:
            return False
        return True

    def add_image_part(self, image: int, data: bytes) -> None:
        """Add the next part to an image that no log uses yet."""
        self._db.execute(
            "INSERT INTO image_parts SELECT ?1, count(*), ?2 FROM image_parts WHERE image = ?1", (image, data)
        )

    def compact(self, log: str, through: int, last_part: bytes, image: int) -> None:
        """Complete an image, and begin the log with it if version `through` is still in the log."""
        with self._transaction():
            if self._has(log, through):
                self._switch(log, through, image, last_part)

    def delete_logs(self, first: str, last: str) -> None:
        """Remove the logs whose names lie between those two, inclusive."""
        with self._transaction():
            self._db.execute("DELETE FROM changes WHERE log BETWEEN ? AND ?", (first, last))
            self._db.execute("DELETE FROM images WHERE log BETWEEN ? AND ?", (first, last))

    def delete_some_memos(self, first: str, last: str) -> bool:
        """Remove some memos of those logs, which are of one group. Returns whether there were any."""
        places = first_place(first)
        rows = "SELECT rowid FROM memos WHERE place BETWEEN ? AND ? AND log BETWEEN ? AND ?"
        return self._delete("memos", rows, (places, places + _PLACES - 1, first, last), 10 * _ROWS_AT_ONCE)

    def put_memos(self, log: str, memos: Memos, *, overwrite: bool) -> dict[str, bytes]:
        """Without `overwrite`, the memos that exist stay as they are, and are returned."""
        expiry = time.time() + memos.seconds
        with self._transaction():
            kept = {} if overwrite else self._get_memos(log, list(memos.values))
            names = [(place_of(log, key), log, key) for key in memos.values if key not in kept]
            self._db.executemany("DELETE FROM memos WHERE place = ? AND log = ? AND key = ?", names)
            rows = [(*name, expiry, memos.values[name[2]]) for name in names]
            self._db.executemany("INSERT INTO memos VALUES (?, ?, ?, ?, ?)", rows)
        return kept

    def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        """Return the memos with those keys that have not expired."""
        with self._transaction():
            return self._get_memos(log, keys)

    def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        """Return each of a log's memos with the seconds that it has left."""
        now = time.time()
        places = first_place(log)
        rows = self._db.execute(
            "SELECT key, data, expiry FROM memos WHERE place BETWEEN ? AND ? AND log = ? AND +expiry > ?",
            (places, places + _PLACES - 1, log, now),
        )
        return {key: (data, expiry - now) for key, data, expiry in rows}

    def clear_some_waste(self, unfinished: Collection[int]) -> bool:
        """Remove a slice of each kind of waste, but spare those images. Returns whether there was any."""
        expired = "SELECT rowid FROM memos WHERE expiry <= ?"
        summed_up = (
            "SELECT changes.rowid FROM images CROSS JOIN changes USING (log) "
            "WHERE changes.version < images.version"
        )
        unused = (
            "SELECT rowid FROM image_parts WHERE image NOT IN (SELECT id FROM images) "
            f"AND image NOT IN ({','.join('?' * len(unfinished))})"
        )
        with self._transaction():
            cleared = self._delete("memos", expired, [time.time()], _ROWS_AT_ONCE)
            cleared |= self._delete("changes", summed_up, [], _ROWS_AT_ONCE)
            cleared |= self._delete("image_parts", unused, list(unfinished), 4)
        return cleared

    def free_share(self) -> float:
        """Return the share of the file that is unused. It is 0 if the file cannot shrink."""
        free, pages, shrinkable = self._db.execute(
            "SELECT * FROM pragma_freelist_count, pragma_page_count, pragma_auto_vacuum"
        ).fetchone()
        return free / pages if shrinkable else 0

    def shrink_a_little(self) -> bool:
        """Give some unused pages back to the file system. Returns whether there are more."""
        self._db.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE})")
        if self.free_share():
            return True
        # The file is cut at a checkpoint. Emptying the write-ahead log as well would wait for any reader
        # that is behind, so that is done only if there is none.
        _, written, copied = self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        if written == copied:
            self._db.executescript("PRAGMA wal_checkpoint(TRUNCATE)")
        return False

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN")
            yield

    def _image(self, log: str) -> tuple[int, int]:
        """The version and the id of the log's image, or two zeros."""
        return self._db.execute("SELECT version, id FROM images WHERE log = ?", (log,)).fetchone() or (0, 0)

    def _has(self, log: str, version: int) -> bool:
        query = "SELECT 1 FROM changes WHERE log = ? AND version = ? AND part = 0"
        return version >= self._image(log)[0] and bool(self._db.execute(query, (log, version)).fetchall())

    def _switch(self, log: str, version: int, image: int, last_part: bytes) -> None:
        self.add_image_part(image, last_part)
        self._db.execute("INSERT OR REPLACE INTO images VALUES (?, ?, ?)", (log, version, image))

    def _delete(self, table: str, rows: str, values: Sequence[object], most: int) -> bool:
        statement = f"DELETE FROM {table} WHERE rowid IN ({rows} LIMIT {most})"
        return self._db.execute(statement, values).rowcount > 0

    def _get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        found: dict[str, bytes] = {}
        for start in range(0, len(keys), _ROWS_AT_ONCE):
            some = set(keys[start : start + _ROWS_AT_ONCE])
            marks = ",".join("?" * len(some))
            query = f"SELECT key, data FROM memos WHERE place IN ({marks}) AND log = ? AND +expiry > ?"
            rows = self._db.execute(query, (*(place_of(log, key) for key in some), log, time.time()))
            found.update((key, data) for key, data in rows if key in some)
        return found


@functools.cache
def _append_rows(count: int) -> str:
    return f"INSERT INTO appends SELECT ?, ?, ?, ?, * FROM (VALUES {','.join(['(?, ?, ?)'] * count)})"
