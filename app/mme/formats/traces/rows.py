"""The rows of one or more trace files, gathered in packed columns."""

import itertools
import math
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Final, NamedTuple

import numpy as np

from mme.errors import InvalidInputError
from mme.formats.containers.unpacking import FilePath, Unpacked, file_name, unpack
from mme.formats.notes import Note, Notes, ignore, quoted
from mme.formats.options import TraceOptions
from mme.formats.tables.layout import TableKind
from mme.formats.tables.role_matching import Shape
from mme.formats.tables.table import Block, Table, read_tables
from mme.formats.tables.times import Times
from mme.formats.text import decode
from mme.formats.traces.evidence import choose_trace_columns, known_layout
from mme.formats.traces.headerless import trace_readings
from mme.formats.traces.http import CacheKeys, split_request_lines, uncacheable, without_ports
from mme.formats.traces.oracle_general import is_oracle_general, read_records
from mme.model.values import MAX_COST, MAX_COUNT, Floats

#: The station of a row that names no station and no client.
UNPLACED: Final = -1
_TIME_ROLES: Final = ("time", "date")
_HTTP_ROLES: Final = ("host", "query", "method", "status")


class Part(NamedTuple):
    """A file, or a part of one that has columns of its own."""

    file: str
    layout: str
    columns: dict[str, str]
    """What the file calls the column of each role."""


def _part(table: Table) -> Part:
    layout = table.layout
    columns = {role: name for role, name in table.names.items() if role != "request"}
    if "host" in columns and not any(layout.sample(layout.fields.index(columns["host"]))):
        del columns["host"]  # The Common Log Format may have a virtual host, and seldom does.
    return Part(table.notes.file, known_layout(layout.fields) or layout.name, columns)


class Rows:
    """Reads files into columns. `time` and `count` stay empty if no file has them.

    With no `stations`, any id is a station. Clients are added to `clients`, if given. Times are read only if
    `timed`. `progress` hears how many rows have been read so far.
    """

    def __init__(
        self,
        paths: FilePath | Sequence[FilePath],
        stations: Sequence[str] | None,
        options: TraceOptions,
        progress: Callable[[int], None] = ignore,
        *,
        timed: bool = True,
        clients: set[str] | None = None,
    ) -> None:
        files = list(paths) if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]
        names = list(map(file_name, files))
        if not files or names.count(file_name("-")) > 1:
            raise InvalidInputError("a trace needs a file, and can read standard input only once")
        self.notes: Final = Notes(names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1))
        """What concerns the whole trace."""
        self.parts: Final[list[Part]] = []
        self.station = array("i")
        self.content = array("i")
        self.time = array("d")
        self.count = array("d")
        self.bad_rows = 0
        self.uncacheable = 0
        self.stations: Final = {station: number for number, station in enumerate(stations or ())}
        self._any_station = stations is None
        self._clients = clients
        self._options = options
        self._progress = progress
        self._timed = timed
        self._keys = CacheKeys()
        self._numbers = defaultdict[str, int](itertools.count().__next__)
        """Each content's number, in the order of first mention."""
        self._largest = np.zeros(0)
        self._file_notes = [self.notes] if len(files) == 1 else list(map(Notes, names))
        for path, notes in zip(files, self._file_notes, strict=True):
            self._read(path, notes)
        self._check_whole()
        self.contents, largest = self._final_contents()
        self.size = np.where(largest > 0, largest, 1.0)
        self._note_assumptions(int((largest == 0).sum()))

    def tell(self, note: Note) -> None:
        """Pass every file's notes to `note`, and then those on the whole trace."""
        for notes in dict.fromkeys([*self._file_notes, self.notes]):
            notes.tell(note)

    def _read(self, path: FilePath, notes: Notes) -> None:
        parts = len(self.parts)
        with unpack(path, notes, self._options.table.sheet) as unpacked:
            if is_oracle_general(unpacked.head):
                self._read_binary(unpacked, notes)
            else:
                self._read_text(unpacked, notes)
        if len(self.parts) == parts:
            notes.say("the file is empty")

    def _read_binary(self, unpacked: Unpacked, notes: Notes) -> None:
        names = {"content": "obj_id", "size": "obj_size", "time": "timestamp"}
        columns = {role: name for role, name in names.items() if self._options.table.columns.get(role) != ""}
        self.parts.append(Part(notes.file, "libCacheSim's oracleGeneral", columns))
        for records in read_records(unpacked.chunks, notes):
            size = records["size"] * float("size" in columns)
            time = records["time"].astype(np.float64) if self._timed and "time" in columns else None
            self._append(
                list(map(str, records["id"].tolist())), np.full(len(records), UNPLACED), size, time, None
            )

    def _read_text(self, unpacked: Unpacked, notes: Notes) -> None:
        table = None
        for table in self._tables(unpacked, notes):
            self.parts.append(_part(table))
            times = Times(table, self._options) if table.names.keys() & set(_TIME_ROLES) else None
            for block in table:
                self._add(block, times)
        if table:
            table.tally.check_mostly_good()
            self.bad_rows += table.tally.bad

    def _tables(self, unpacked: Unpacked, notes: Notes) -> Iterator[Table]:
        optional = ("size", "count", *(_TIME_ROLES if self._timed else ()), *_HTTP_ROLES)
        shapes = [Shape(("content", *place), optional) for place in (("station",), ("client",), ())]
        known = () if self._any_station else self.stations
        kind = TableKind(shapes, partial(trace_readings, known), partial(choose_trace_columns, known))
        saved = self._options.table
        text = decode(unpacked, notes, saved.encoding, shared="encoding" in saved.shared)
        return read_tables(text, kind, saved, notes, unpacked.converted_from)

    def _add(self, block: Block, times: Times | None) -> None:
        cells = block.cells
        if "request" in cells:
            methods, cells["content"] = split_request_lines(cells["request"])
            cells.setdefault("method", methods)
        station = self._station_numbers(block)
        paths = block.ids("content")
        size = block.numbers("size", -MAX_COST, MAX_COST)
        time = times.read(block) if times else None
        count = None
        if "count" in cells:
            count = block.numbers("count", 0, MAX_COUNT, needed=True)
            block.reject_where("count", count != np.floor(count), "is not a whole number")
        unwanted = uncacheable(cells)
        kept = block.settle(unwanted if self._options.cacheable else None)
        if unwanted is not None:
            counted = unwanted if self._options.cacheable else kept.values(unwanted.astype(np.float64))
            self.uncacheable += int(counted.sum())
        if self._clients is not None and "client" in cells:
            self._clients.update(kept.texts(cells["client"]))
        hosts, queries = (kept.texts(cells[role]) if role in cells else None for role in ("host", "query"))
        self._append(
            self._keys.keys(kept.texts(paths), hosts, queries),
            kept.values(station),
            kept.values(size),
            None if time is None else kept.values(time),
            None if count is None else kept.values(count),
        )

    def _station_numbers(self, block: Block) -> Floats:
        if "station" in block.cells:
            ids = block.cells["station"]
            for new in filter(None, set(ids)) if self._any_station else ():
                self.stations.setdefault(new, len(self.stations))
            numbers = np.fromiter(
                map(self.stations.get, ids, itertools.repeat(math.nan)), np.float64, len(ids)
            )
            if (unknown := np.isnan(numbers)).any():
                some = ", ".join(map(quoted, itertools.islice(self.stations, 2)))
                more = " and so on" * (len(self.stations) > 2)
                block.reject_where("station", unknown, f"is not in the network, which has {some}{more}")
            return numbers
        if "client" not in block.cells:
            return np.full(len(block), float(UNPLACED))
        clients = block.cells["client"] = without_ports(block.cells["client"])
        if not all(clients):
            block.reject("client", (row for row, client in enumerate(clients) if not client), "is missing")
        hashes = np.fromiter(map(zlib.crc32, map(str.encode, clients)), np.int64, len(clients))
        return (hashes % max(len(self.stations), 1)).astype(np.float64)

    def _append(
        self, keys: list[str], station: Floats, size: Floats, time: Floats | None, count: Floats | None
    ) -> None:
        if not keys:
            return
        if self.station and bool(self.time) != (time is not None):
            raise self.notes.error(
                f"only some rows have times, from {self.parts[-1].file} on or up to it; "
                "--column time= --column date= leaves them all out"
            )
        if count is not None or self.count:
            # A row of a file that has no counts stands for one request.
            self.count.frombytes(np.ones(len(self.station) - len(self.count)).tobytes())
            self.count.frombytes((np.ones(len(keys)) if count is None else count).tobytes())
        content = np.fromiter(map(self._numbers.__getitem__, keys), np.int32, len(keys))
        self.content.frombytes(content.tobytes())
        self.station.frombytes(station.astype(np.int32).tobytes())
        if time is not None:
            self.time.frombytes(time.tobytes())
        if len(self._numbers) > len(self._largest):
            self._largest = np.pad(self._largest, (0, len(self._numbers)))
        np.maximum.at(self._largest, content, np.fmax(size, 0))
        self._progress(len(self.station))

    def _check_whole(self) -> None:
        if not self.parts:
            raise self.notes.error("the file is empty")
        if not self.station:
            raise self.notes.error("there are no " + ("successful GETs" if self.uncacheable else "requests"))

    def _final_contents(self) -> tuple[list[str], Floats]:
        """Return the ids and the largest size of each. Keys that come to the same id become one content."""
        keys = list(self._numbers)
        largest = self._largest[: len(keys)]
        if not self._keys.hosts:
            return keys, largest
        numbers = defaultdict[str, int](itertools.count().__next__)
        renumbered = np.fromiter(map(numbers.__getitem__, self._keys.ids(keys)), np.int32, len(keys))
        merged = np.zeros(len(numbers))
        np.maximum.at(merged, renumbered, largest)
        if len(numbers) < len(keys):
            self.content = array("i", renumbered[np.frombuffer(self.content, np.int32)].tobytes())
        return list(numbers), merged

    def _note_assumptions(self, sizeless: int) -> None:
        roles = {role for part in self.parts for role in part.columns}
        if len(self._keys.hosts) > 1:
            self.notes.count("put the host before each path, since there are", len(self._keys.hosts), "host")
        if self._options.cacheable:
            self.notes.count("left out", self.uncacheable, "row", " other than successful GETs")
            if roles.isdisjoint(("method", "status")):
                self.notes.say("there is no status column, so --cacheable cannot tell which requests failed")
        else:
            advice = " other than successful GETs as requests too (--cacheable leaves them out)"
            self.notes.count("counted", self.uncacheable, "row", advice)
        why = " with no positive size" if "size" in roles else ": there is no size column"
        self.notes.count("assumed size 1 for", sizeless, "content", why)
        if self._timed and not self.time:
            self.notes.count("took the row number as the time of", len(self.station), "row")
