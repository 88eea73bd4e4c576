"""Traces and demand tables."""

import csv
import zlib
from array import array
from collections.abc import Callable, Sequence

import numpy as np

from mme.formats.options import Note, TraceOptions, ignore
from mme.formats.text import FilePath, open_text
from mme.formats.trace import Trace

_DEFAULTS = TraceOptions()


def read_trace(
    path: FilePath,
    stations: Sequence[str],
    options: TraceOptions = _DEFAULTS,
    *,
    note: Note = ignore,
    progress: Callable[[int], None] = ignore,
) -> Trace:
    """Read a trace in one pass. `progress` hears how many rows have been read so far."""
    index = {station: number for number, station in enumerate(stations)}
    station, content, time = array("i"), array("i"), array("d")
    numbers: dict[str, int] = {}
    sizes: dict[str, float] = {}
    with open_text(path, options.table.encoding, note=note) as text:
        for at, row in enumerate(csv.DictReader(text)):
            station.append(
                index[row["station"]] if "station" in row else zlib.crc32(row["client"].encode()) % len(index)
            )
            content.append(numbers.setdefault(row["content"], len(numbers)))
            time.append(float(row.get("time", at)))
            sizes[row["content"]] = max(sizes.get(row["content"], 0), float(row.get("size") or 0))
    progress(len(time))
    size = np.array([size or 1.0 for size in sizes.values()])
    return Trace(
        np.array(station, np.int32), np.array(content, np.int32), np.array(time), list(numbers), size
    )
