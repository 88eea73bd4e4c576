"""Traces and demand tables."""

import itertools
import math
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Final

import numpy as np

from mme.errors import LimitError
from mme.formats.notes import Note, Notes, ignore, quoted
from mme.formats.options import TraceOptions
from mme.formats.tables.columns import Shape
from mme.formats.tables.numbers import is_number
from mme.formats.tables.table import Block, read_table
from mme.formats.tables.times import Times
from mme.formats.text import FilePath, file_name, open_text
from mme.formats.trace import Trace
from mme.model import Demand, Terms
from mme.model.money import exact
from mme.model.values import MAX_COST, MAX_COUNT, Floats, Ints

_DEFAULTS: Final = TraceOptions()
_MAX_REQUESTS: Final = 2**62


def read_trace(
    path: FilePath,
    stations: Sequence[str],
    options: TraceOptions = _DEFAULTS,
    *,
    note: Note = ignore,
    progress: Callable[[int], None] = ignore,
) -> Trace:
    """Read requests in file order, in one pass. `progress` hears how many rows have been read so far.

    `stations` are the network's ids, in its order. A row with a count stands for that many requests, one
    after another, up to `options.max_expanded` in all.
    """
    rows = _Rows(path, stations, options, progress, timed=True)
    station, content = np.frombuffer(rows.station, np.int32), np.frombuffer(rows.content, np.int32)
    time = np.frombuffer(rows.time)
    if rows.count:
        count = rows.counts(options.max_expanded, "a table is expanded to at most {:,} (--max-expanded)")
        station, content = np.repeat(station, count), np.repeat(content, count)
        time = np.repeat(time, count) if rows.time else time
        rows.notes.count(
            "repeated each row by its count, in file order, which makes", len(station), "request"
        )
    rows.notes.tell(note)
    time = time if rows.time else np.arange(len(station), dtype=np.float64)
    return Trace(station, content, time, list(rows.contents), rows.size)


def read_demand(
    path: FilePath,
    stations: Sequence[str],
    options: TraceOptions = _DEFAULTS,
    *,
    note: Note = ignore,
    progress: Callable[[int], None] = ignore,
) -> Demand:
    """Add up a demand table without expanding it. In a trace, each row counts once. Times are not read."""
    rows = _Rows(path, stations, options, progress, timed=False)
    station, content = (np.array(column, np.int64) for column in (rows.station, rows.content))
    count = rows.counts(_MAX_REQUESTS, "the limit is {:,}") if rows.count else np.ones_like(station)
    sizes = rows.size.tolist()
    terms = {size: Terms(exact(size)) for size in set(sizes)}
    rows.notes.tell(note)
    return Demand.from_numbers(list(rows.contents), [terms[size] for size in sizes], content, station, count)


class _Rows:
    """A file's rows in packed columns. `time` and `count` stay empty where the file has none."""

    def __init__(
        self,
        path: FilePath,
        stations: Sequence[str],
        options: TraceOptions,
        progress: Callable[[int], None],
        *,
        timed: bool,
    ) -> None:
        self.notes = Notes(file_name(path))
        self.station, self.content, self.time, self.count = array("i"), array("i"), array("d"), array("d")
        self.contents = defaultdict[str, int](itertools.count().__next__)
        """Numbered in the order of their first look-up."""
        self._largest = np.zeros(0)
        self._stations = {station: number for number, station in enumerate(stations)}
        self._unknown = f"is not in the network, which has {', '.join(map(quoted, stations[:2]))}"
        self._unknown += " and so on" * (len(stations) > 2)
        optional = ("size", "count", "time", "date") if timed else ("size", "count")
        shapes = [Shape(("content", "station"), optional), Shape(("content", "client"), optional)]
        with open_text(path, options.table.encoding, note=self.notes.say) as text:
            table = read_table(text, shapes, partial(_guess, self._stations), options.table, self.notes)
            times = Times(table, options) if table.names.keys() & {"time", "date"} else None
            for block in table:
                self._add(block, times)
                progress(len(self.station))
        table.check_not_empty("requests")
        largest = self._largest[: len(self.contents)]
        self.size = np.where(largest > 0, largest, 1.0)
        why = " with no positive size" if "size" in table.names else ": there is no size column"
        self.notes.count("assumed size 1 for", int((largest == 0).sum()), "content", why)
        if timed and not times:
            self.notes.count("took the row number as the time of", len(self.station), "row")

    def counts(self, limit: int, rule: str) -> Ints:
        count = np.frombuffer(self.count)
        if (total := count.sum()) > limit:
            raise LimitError(
                f"{self.notes.file}: the counts add up to {total:,.0f}, and {rule.format(limit)}"
            )
        return count.astype(np.int64)

    def _add(self, block: Block, times: Times | None) -> None:
        station, contents = self._station_numbers(block), block.ids("content")
        size = block.numbers("size", -MAX_COST, MAX_COST)
        others = [(self.time, times.read(block))] if times else []
        if "count" in block.cells:
            count = block.numbers("count", 0, MAX_COUNT, needed=True)
            block.reject_where("count", count != np.floor(count), "is not a whole number")
            others.append((self.count, count))
        kept = block.settle()
        contents = kept.texts(contents)
        content = np.fromiter(map(self.contents.__getitem__, contents), np.int32, len(contents))
        self.content.frombytes(content.tobytes())
        self.station.frombytes(kept.values(station).astype(np.int32).tobytes())
        for column, values in others:
            column.frombytes(kept.values(values).tobytes())
        if len(self.contents) > len(self._largest):
            self._largest = np.pad(self._largest, (0, len(self.contents)))
        np.maximum.at(self._largest, content, np.fmax(kept.values(size), 0))

    def _station_numbers(self, block: Block) -> Floats:
        if "station" in block.cells:
            numbers = np.fromiter(
                map(self._stations.get, block.cells["station"], itertools.repeat(math.nan)), np.float64
            )
            block.reject_where("station", np.isnan(numbers), self._unknown)
            return numbers
        clients = block.cells["client"]
        if not all(clients):
            block.reject("client", (row for row, client in enumerate(clients) if not client), "is missing")
        hashes = np.fromiter(map(zlib.crc32, map(str.encode, clients)), np.int64, len(clients))
        return (hashes % len(self._stations)).astype(np.float64)


def _guess(stations: dict[str, int], rows: list[list[str]]) -> list[str] | None:
    """`[time] station content [size]`, or `time client content size`.

    A third column after a station may be a size or a count, so that layout is never guessed.
    """

    def holds(at: int, test: Callable[[str], bool]) -> bool:
        return test(rows[0][at]) and 4 * sum(test(row[at]) for row in rows) >= 3 * len(rows)

    width, is_station = len(rows[0]), stations.__contains__
    if width == 2 and holds(0, is_station) and not holds(1, is_station):
        return ["station", "content"]
    if width not in (3, 4) or holds(0, is_station) or not holds(0, lambda cell: cell[:1].isdigit()):
        return None
    if width == 4 and not holds(3, lambda cell: is_number(cell) or cell in ("", "-")):
        return None
    if holds(1, is_station):
        return ["time", "station", "content", "size"][:width]
    return ["time", "client", "content", "size"] if width == 4 and not is_number(rows[0][1]) else None
