"""The layouts of a trace that has no header, and what in its rows speaks for each."""

import functools
import ipaddress
import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Final

from mme.formats.tables.layout import DISTINCTIVE, POSSIBLE, RULED_OUT, SUPPORTED, Reading
from mme.formats.tables.numbers import is_number, is_small_number
from mme.formats.traces.http import without_ports

_DATE: Final = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}(?![\d.])|\d\d?:\d\d|\d\d? \w{3,9} \d{4}")
_PLAIN_NUMBER: Final = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
_STATUSES: Final = frozenset({"200", "204", "206", "301", "302", "304", "400", "403", "404", "500", "503"})
_MEMCACHED: Final = frozenset(
    {"get", "gets", "set", "add", "replace", "cas", "append", "prepend", "delete", "incr", "decr"}
)
#: The seconds since 1970 of a time after 1985.
_EPOCH_TIME: Final = 5e8


class _Columns:
    """The first rows of a table, and questions about its columns, which count from 0."""

    def __init__(self, rows: list[list[str]], stations: Collection[str]) -> None:
        self.cells: Final = list(zip(*rows, strict=True))
        self.width: Final = len(self.cells)
        self.knows_network: Final = bool(stations)
        self._stations = stations
        self.holds = functools.cache(self._holds)

    def _holds(self, at: int, test: Callable[[str], object]) -> bool:
        """Whether most cells pass the test. The first must, or it may be a header."""
        cells = self.cells[at]
        return bool(test(cells[0])) and 4 * sum(map(bool, map(test, cells))) >= 3 * len(cells)

    def has_stations(self, at: int) -> bool:
        return self.holds(at, self._stations.__contains__)

    def has_numbers(self, at: int) -> bool:
        return self.holds(at, is_number)

    def has_sizes(self, at: int) -> bool:
        return self.holds(at, _is_size)

    def has_addresses(self, at: int) -> bool:
        return self.holds(at, _is_address)

    def has_sure_times(self, at: int) -> bool:
        """Dates, and numbers as large as the seconds since 1970, are times in whatever order they come."""
        return self.holds(at, _DATE.match) or (self.holds(at, _is_epoch_time) and self._varies_little(at))

    def has_times(self, at: int) -> bool:
        """Small numbers are times only if they seldom run backwards."""
        steps = list(pairwise(self._numbers(at)))
        rising = 4 * sum(after < before for before, after in steps) <= len(steps)
        return self.has_sure_times(at) or (self.has_numbers(at) and rising)

    def repeated_ids(self, at: int) -> int:
        return sum(count > 1 for count in Counter(self.cells[at]).values())

    def determines(self, key: int, value: int) -> bool:
        """Whether the same key nearly always comes with the same value, as an id does with its size."""
        keys = len(set(self.cells[key]))
        changes = len(set(zip(self.cells[key], self.cells[value], strict=True))) - keys
        return 5 * changes <= min(keys, len(self.cells[key]) - keys)

    def _numbers(self, at: int) -> list[float]:
        return [float(cell.replace(",", ".")) for cell in self.cells[at] if _PLAIN_NUMBER.fullmatch(cell)]

    def _varies_little(self, at: int) -> bool:
        """Hashes are large numbers too, but they spread over their whole range."""
        numbers = sorted(self._numbers(at))
        return numbers[len(numbers) * 3 // 4] <= 1.5 * numbers[len(numbers) // 4]


def _is_size(cell: str) -> bool:
    return is_number(cell) or cell in ("", "-")


def _is_address(cell: str) -> bool:
    try:
        ipaddress.ip_address(without_ports([cell])[0])
    except ValueError:
        return False
    return True


def _is_epoch_time(cell: str) -> bool:
    return bool(_PLAIN_NUMBER.fullmatch(cell)) and float(cell.replace(",", ".")) > _EPOCH_TIME


def _is_rating(cell: str) -> bool:
    return bool(re.fullmatch(r"(?:10|\d)(?:\.[05])?", cell))


def _is_one_id(cell: str) -> bool:
    return " " not in cell and not cell.startswith(("<", "{", "["))


def trace_readings(stations: Collection[str], rows: list[list[str]]) -> list[Reading]:
    """Return each layout of the rows' width, with the evidence for it. `stations` are the network's ids."""
    columns = _Columns(rows, stations)
    readings = [
        Reading(tuple(role.strip("-") for role in roles.split()), weigh(columns), name)
        for roles, weigh, name in _LAYOUTS
        if len(roles.split()) == columns.width
    ]
    if columns.width >= 3:  # LRB and others add columns of their own.
        roles = ("time", "content", "size", *[""] * (columns.width - 3))
        readings.append(
            Reading(roles, _time_content_size(columns), "time, id and size, as webcachesim has them")
        )
    return readings


def _content(columns: _Columns) -> int:
    first, *others = columns.cells[0]
    if not columns.holds(0, _is_one_id):
        return RULED_OUT
    headed = bool(others) and not is_number(first) and all(map(is_number, others))
    only_stations = columns.has_stations(0) and not columns.has_numbers(0)
    return POSSIBLE if headed or only_stations else SUPPORTED


def _stations_before_contents(columns: _Columns, at: int) -> int:
    """Numbered stations prove little, since the ids of a cache trace are often small numbers too."""
    if not columns.has_stations(at):
        return RULED_OUT if columns.knows_network else POSSIBLE
    if not any(map(is_small_number, columns.cells[at])):
        return DISTINCTIVE
    may_be_sizes = columns.has_sizes(at + 1) and columns.determines(at, at + 1)
    if columns.width == 2:  # A list of ids and sizes is rare, so it is a rival only where some id repeats.
        may_be_sizes = may_be_sizes and columns.repeated_ids(at) > 0
    return POSSIBLE if may_be_sizes else SUPPORTED


def _contents_before_sizes(columns: _Columns, at: int) -> int:
    if columns.has_addresses(at) or not columns.has_sizes(at + 1) or not columns.determines(at, at + 1):
        return RULED_OUT
    needed = 2 if columns.has_stations(at) else 1
    return SUPPORTED if columns.repeated_ids(at) >= needed else POSSIBLE


def _starts_with_times(columns: _Columns) -> int:
    if not columns.has_times(0):
        return RULED_OUT
    # Small times may equal the ids of numbered stations. But a station would have several rows.
    cells = columns.cells[0]
    ticks = len(set(cells)) > max(3, len(cells) / 2)
    return POSSIBLE if columns.has_stations(0) and not ticks else DISTINCTIVE


def _station_content(columns: _Columns) -> int:
    evidence = _stations_before_contents(columns, 0)
    return min(evidence, POSSIBLE) if columns.has_stations(1) else evidence


def _content_size(columns: _Columns) -> int:
    """Ids that never fall may be times, and two columns of numbers may be anything."""
    evidence = _contents_before_sizes(columns, 0)
    doubtful = columns.has_times(0) or columns.repeated_ids(0) < 2 or columns.has_stations(0)
    return min(evidence, POSSIBLE) if doubtful else evidence


def _time_content(columns: _Columns) -> int:
    return SUPPORTED if columns.has_sure_times(0) else min(_starts_with_times(columns), POSSIBLE)


def _time_station_content(columns: _Columns) -> int:
    if columns.width == 4 and not columns.has_sizes(3):
        return RULED_OUT
    # A first column of numbers that run backwards may still be times, in rows that are out of order.
    first = _starts_with_times(columns) or POSSIBLE * columns.has_numbers(0)
    return min(first, _stations_before_contents(columns, 1))


def _time_client_content_size(columns: _Columns) -> int:
    if columns.has_stations(1) or not columns.has_sizes(3):
        return RULED_OUT
    if columns.has_addresses(1):
        evidence = SUPPORTED
    elif not columns.has_sizes(2):
        # Wikimedia has `time id type size`, where an id keeps its type.
        evidence = POSSIBLE if columns.has_numbers(1) and columns.determines(1, 2) else SUPPORTED
    elif columns.determines(1, 2) or (columns.has_numbers(1) and not columns.repeated_ids(2)):
        evidence = POSSIBLE
    else:
        evidence = SUPPORTED if columns.determines(2, 3) or not columns.has_numbers(1) else POSSIBLE
    return min(_starts_with_times(columns), evidence)


def _time_content_size(columns: _Columns) -> int:
    evidence = min(_starts_with_times(columns), _contents_before_sizes(columns, 1))
    if columns.width == 3:
        return evidence
    extras_are_numbers = all(columns.has_numbers(at) for at in range(3, columns.width))
    may_be_statuses = columns.holds(2, _STATUSES.__contains__) and "200" in columns.cells[2]
    return evidence if extras_are_numbers and not may_be_statuses else min(evidence, POSSIBLE)


def _movielens(columns: _Columns) -> int:
    numbered = columns.holds(0, str.isdigit) and columns.holds(1, str.isdigit)
    if not (
        numbered and columns.holds(2, _is_rating) and columns.has_sure_times(3)
    ) or columns.has_sure_times(0):
        return RULED_OUT
    # Contents with small numbers and sizes of a gigabyte look the same, but each keeps its size.
    return POSSIBLE if columns.repeated_ids(2) and columns.determines(2, 3) else DISTINCTIVE


def _wikibench(columns: _Columns) -> int:
    is_url = re.compile("https?://").match
    counted = columns.holds(0, str.isdigit) and not columns.repeated_ids(0)
    return DISTINCTIVE * (counted and columns.has_sure_times(1) and columns.holds(2, is_url))


def _twitter(columns: _Columns) -> int:
    return DISTINCTIVE * (columns.has_times(0) and columns.holds(5, _MEMCACHED.__contains__))


def _offered_after_times(columns: _Columns) -> int:
    return POSSIBLE * columns.has_times(0)


def _offered_after_stations(columns: _Columns) -> int:
    """The third column may be a size or a count, and nothing in the rows tells which."""
    return POSSIBLE * ((columns.has_stations(0) or not columns.knows_network) and columns.has_sizes(2))


def _offered(columns: _Columns) -> int:
    return POSSIBLE


#: Each layout's roles, with a dash for an unused column; what weighs the evidence for it; and its name.
_LAYOUTS: Final[tuple[tuple[str, Callable[[_Columns], int], str], ...]] = (
    ("content", _content, "one id to a line"),
    ("station content", _station_content, ""),
    ("content size", _content_size, ""),
    ("time content", _time_content, ""),
    ("client content", _offered, ""),
    ("time station content", _time_station_content, ""),
    ("time client content", _offered_after_times, ""),
    ("station content size", _offered_after_stations, ""),
    ("station content count", _offered_after_stations, ""),
    ("time station content size", _time_station_content, ""),
    ("time client content size", _time_client_content_size, ""),
    ("client content - time", _movielens, "MovieLens ratings"),
    ("- time content -", _wikibench, "Wikimedia's trace of 2007"),
    ("time content - size client method -", _twitter, "Twitter's cache trace"),
)
