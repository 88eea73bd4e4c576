"""Trace files as a trace, as a demand table, or as a summary of what they hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme.errors import InvalidInputError, LimitError
from mme.formats.notes import Note, ignore
from mme.formats.options import TraceOptions
from mme.formats.text import FilePath
from mme.formats.trace import Trace
from mme.formats.traces.rows import UNPLACED, Part, Rows
from mme.model import Demand, Terms
from mme.model.money import exact
from mme.model.values import Floats, Ints

_DEFAULTS: Final = TraceOptions()
_MAX_REQUESTS: Final = 2**62
#: Long columns are worked on in slices of this length, so that they need no second copy.
_SLICE: Final = 1 << 13
#: Keeps the dealing apart from the random network that is drawn with the same seed.
_DEALING_STREAM: Final = 0xDEA1


@dataclass(frozen=True)
class TraceSummary:
    """What a trace holds."""

    parts: list[Part]
    requests: int
    contents: int
    total_size: float
    """Of the distinct contents."""
    seconds: float | None
    """From the earliest time to the latest. None if there are no times."""
    clients: int | None
    """None if requests are not placed by their clients."""
    stations: int | None
    """How many have requests. None if that depends on a network that was not given."""
    bad_rows: int
    uncacheable: int
    """Rows that are not successful GETs, whether or not they were left out."""


def read_trace(
    path: FilePath | Sequence[FilePath],
    stations: Sequence[str],
    options: TraceOptions = _DEFAULTS,
    *,
    note: Note = ignore,
    progress: Callable[[int], None] = ignore,
) -> Trace:
    """Read the requests of a file, or of several files one after another, in one pass.

    `stations` are the network's ids, in its order. A row with a count stands for that many requests, up to
    `options.max_expanded` in all. `note` hears each assumption, and `progress` how many rows have been read.
    Raises `InvalidInputError` for a wrong or ambiguous file, and `LimitError` for one past a limit.
    """
    rows = Rows(path, _checked(stations), options, progress)
    _note_order(rows, options)
    station = np.frombuffer(rows.station, np.int32)
    content = np.frombuffer(rows.content, np.int32)
    time = np.frombuffer(rows.time)
    if rows.count:
        count = _expandable_counts(rows, options)
        station, content = np.repeat(station, count), np.repeat(content, count)
        time = np.repeat(time, count) if rows.time else time
        rows.notes.count(
            "repeated each row by its count, in file order, which makes", len(station), "request"
        )
    _deal(station, rows, options)
    if not rows.time:
        time = np.arange(len(station), dtype=np.float64)
    elif options.sort:
        order = np.argsort(time, kind="stable")
        station, content, time = station[order], content[order], time[order]
    rows.tell(note)
    return Trace(station, content, time, rows.contents, rows.size)


def read_demand(
    path: FilePath | Sequence[FilePath],
    stations: Sequence[str],
    options: TraceOptions = _DEFAULTS,
    *,
    note: Note = ignore,
    progress: Callable[[int], None] = ignore,
) -> Demand:
    """Add up a demand table without expanding it. In a trace, each row counts once. Times are not read.

    The arguments and the errors are those of `read_trace`. Requests that name no station and no client are
    dealt out just as it deals them.
    """
    rows = Rows(path, _checked(stations), options, progress, timed=False)
    station = np.frombuffer(rows.station, np.int32)
    content = np.frombuffer(rows.content, np.int32)
    if rows.count and station.min() != UNPLACED:
        count = _counts(rows, _MAX_REQUESTS, "the limit is {:,}")
    else:
        if rows.count:
            repeats = _expandable_counts(rows, options)
            station, content = np.repeat(station, repeats), np.repeat(content, repeats)
        _deal(station, rows, options)
        count = np.ones(len(station), np.int64)
    sizes = rows.size.tolist()
    terms = {size: Terms(exact(size)) for size in set(sizes)}
    rows.tell(note)
    numbers = content.astype(np.int64), station.astype(np.int64), count
    return Demand.from_numbers(rows.contents, [terms[size] for size in sizes], *numbers)


def summarize_trace(
    path: FilePath | Sequence[FilePath],
    stations: Sequence[str] | None,
    options: TraceOptions = _DEFAULTS,
    *,
    note: Note = ignore,
) -> TraceSummary:
    """Read as `read_trace` does, without expanding counts, and return what was found.

    With no `stations`, any id in a station's column is taken for a station.
    """
    clients: set[str] = set()
    rows = Rows(path, stations, options, clients=clients)
    _note_order(rows, options)
    station = np.frombuffer(rows.station, np.int32)
    content = np.frombuffer(rows.content, np.int32)
    requests = len(station)
    if rows.count:
        count = _counts(rows, _MAX_REQUESTS, "the limit is {:,}")
        requests = int(count.sum())
        station, content = station[count > 0], content[count > 0]
    unplaced = bool((station == UNPLACED).any())
    if unplaced:
        rows.notes.say(
            "names no station and no client, so its requests are dealt to stations at random (--seed)"
        )
    asked = np.bincount(content, minlength=len(rows.contents)) > 0
    rows.tell(note)
    return TraceSummary(
        rows.parts,
        requests,
        contents=int(asked.sum()),
        total_size=float(rows.size[asked].sum()),
        seconds=round(float(np.ptp(np.frombuffer(rows.time))), 6) if rows.time else None,
        clients=len(clients) or None,
        stations=None if unplaced or (clients and stations is None) else len(np.unique(station)),
        bad_rows=rows.bad_rows,
        uncacheable=rows.uncacheable,
    )


def _checked(stations: Sequence[str]) -> Sequence[str]:
    if not len(stations):
        raise InvalidInputError("a trace needs a network with at least one station")
    return stations


def _counts(rows: Rows, limit: int, rule: str) -> Ints:
    count = np.frombuffer(rows.count)
    if (total := count.sum()) > limit:
        raise LimitError(f"{rows.notes.file}: the counts add up to {total:,.0f}, and {rule.format(limit)}")
    return count.astype(np.int64)


def _expandable_counts(rows: Rows, options: TraceOptions) -> Ints:
    return _counts(rows, options.max_expanded, "a table is expanded to at most {:,} (--max-expanded)")


def _deal(station: NDArray[np.int32], rows: Rows, options: TraceOptions) -> None:
    """Give a random station to each request that has none."""
    if station.min(initial=0) != UNPLACED:
        return
    rng = np.random.default_rng([options.seed, _DEALING_STREAM])
    why = f" to stations at random (--seed {options.seed}), since there is no station or client column"
    for start in range(0, len(station), _SLICE):
        some = station[start : start + _SLICE]
        unplaced = np.flatnonzero(some == UNPLACED)
        some[unplaced] = rng.integers(len(rows.stations), size=len(unplaced))
        rows.notes.count("dealt", len(unplaced), "request", why)


def _note_order(rows: Rows, options: TraceOptions) -> None:
    late = _late_rows(np.frombuffer(rows.time))
    if options.sort:
        rows.notes.count("sorted", late, "row", " that came after a later one")
        if not rows.time:
            rows.notes.say("there are no times, so --sort has no effect")
    else:
        rows.notes.count(
            "kept", late, "row", " out of time order, as in the file (--sort puts them in order)"
        )


def _late_rows(time: Floats) -> int:
    """Count the rows whose time is earlier than that of some row before them."""
    late = 0
    latest = -np.inf
    for start in range(0, len(time), _SLICE):
        some = time[start : start + _SLICE]
        so_far = np.maximum.accumulate(np.maximum(some, latest))
        late += int(np.count_nonzero(some < so_far))
        latest = so_far[-1]
    return late
