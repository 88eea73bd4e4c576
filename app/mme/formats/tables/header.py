"""How a delimited file is laid out: its delimiter, and its header if it has one."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Final, NamedTuple

from mme.formats.notes import Notes, quoted
from mme.formats.options import TableOptions
from mme.formats.tables.layout import POSSIBLE, SUPPORTED, Reading, TableKind
from mme.formats.tables.numbers import is_number
from mme.formats.tables.role_matching import Mapped, Shape, find_columns, likely_shapes, missing_roles

#: How many of the first lines are searched for the delimiter and the header.
HEADER_LINES: Final = 60
#: Columns that have names need less evidence than those that have none.
_ROWS_UNDER_HEADER: Final = 500
_DELIMITERS: Final = "\t;|, "
_COMMENTED: Final = re.compile(r"^# *(?:Fields: *)?")
_W3C: Final = "#Fields:"
_GAP: Final = re.compile(r"[ \t]+")


class Header(NamedTuple):
    """The delimiter of a table, and the names or the roles of its columns."""

    delimiter: str
    line: int
    """0 where there is no header."""
    names: list[str]
    """One for each cell of a row."""
    mapped: Mapped
    """The user's mapping, and the roles that the rows showed."""
    layout: str = ""
    """The name of a known layout."""


class _Sample(NamedTuple):
    """The first lines, split at one delimiter."""

    delimiter: str
    rows: dict[int, list[str]]
    body: list[int]
    """The lines that have the commonest number of cells."""

    @property
    def width(self) -> int:
        return len(self.rows[self.body[0]])

    def rank(self) -> tuple[bool, int, int]:
        """The right delimiter makes many rows of one width, and leaves numbers alone in their cells."""
        return self.width < 2, -len(self.body), -sum(map(is_number, self.rows[self.body[-1]]))


class _Candidate(NamedTuple):
    sample: _Sample
    line: int
    whole: bool
    """Whether it has every column that is needed."""


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, forgiving any fault."""
    if '"' not in line:
        return _GAP.split(line.strip()) if delimiter == " " else list(map(str.strip, line.split(delimiter)))
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def body_rows(lines: dict[int, str], delimiter: str, width: int, header: int = 0) -> list[list[str]]:
    """Return the rows of the right width below the line `header`, without comments and blank rows."""
    below = (line for number, line in lines.items() if number > header and line[0] != "#")
    rows = (split_line(line, delimiter) for line in islice(below, _ROWS_UNDER_HEADER if header else None))
    return [row for row in rows if any(row) and (len(row) == width or (header and len(row) > width))]


def find_header(lines: dict[int, str], kind: TableKind, options: TableOptions, notes: Notes) -> Header:
    """Find the layout from the first lines that are not blank, which come by their numbers.

    Raises `InvalidInputError` if there is no header and the rows do not show what the columns are.
    """
    first = dict(list(lines.items())[:HEADER_LINES])
    samples = _samples(first, options, notes)
    best = _best_candidate(samples, first, kind.shapes, options.columns)
    own = {role: at for role, at in options.columns.items() if any(role in s.roles for s in kind.shapes)}
    if "header" in options.shared and options.header is not None and not any(own.values()):
        options = _own_header(options, bool(best and best.whole), notes)
    if options.header is False:
        best = None
    if best and best.whole:
        return _headed(best.sample, best.line, first, own, notes)
    placed = [
        (sample, shape)
        for sample in samples
        for shape in kind.shapes
        if not missing_roles([""] * sample.width, shape, own)
    ]
    for sample, shape in placed:
        if len(shape.needs) > 1:
            return _by_position(sample, first, own, options.header, notes)
    expects_header = best or options.header or any(isinstance(name, str) and name for name in own.values())
    readings: list[Reading] = []
    for sample in () if expects_header else samples:
        rows = body_rows(lines, sample.delimiter, sample.width)
        found = [reading for reading in kind.readings(rows) if _agrees(reading, own)] if rows else []
        if reading := _clear_winner(found):
            return _guessed(sample, reading, own, notes)
        readings = readings or [reading for reading in found if reading.evidence >= POSSIBLE]
        if any(reading.evidence >= SUPPORTED for reading in found):
            break
    if placed:
        return _by_position(placed[0][0], first, own, options.header, notes)
    if readings:
        raise notes.error(_undecided(readings), f"line {samples[0].body[0]}")
    # No layout fits. The likeliest header makes the error that says what it lacks.
    best = best or _Candidate(samples[0], samples[0].body[0], whole=False)
    return _headed(best.sample, best.line, first, own, notes)


def _samples(lines: dict[int, str], options: TableOptions, notes: Notes) -> list[_Sample]:
    """Split the lines at each delimiter that they may have, the likeliest first."""
    given = [_sample(lines, options.delimiter)] if options.delimiter else []
    if given and "delimiter" not in options.shared:
        return given
    samples = sorted((_sample(lines, delimiter) for delimiter in _DELIMITERS), key=_Sample.rank)
    if given and (given[0].width > 1 or samples[0].width == 1):
        return given + samples
    if given:
        notes.say(f"has no delimiter {options.delimiter!r}, so --delimiter was left to the other files")
    return [sample for sample in samples if sample.width > 1] or samples[:1]


def _sample(lines: dict[int, str], delimiter: str) -> _Sample:
    rows = {}
    for number, line in lines.items():
        rows[number] = split_line(_COMMENTED.sub("", line), delimiter)
        # CloudFront parts its cells by tabs, and the names above them by spaces.
        if line.startswith(_W3C) and delimiter == "\t" and len(rows[number]) == 1:
            rows[number] = rows[number][0].split()
    data = [number for number, row in rows.items() if any(row) and lines[number][0] != "#"] or list(rows)
    ((width, _),) = Counter(len(rows[number]) for number in reversed(data)).most_common(1)
    return _Sample(delimiter, rows, [number for number in data if len(rows[number]) == width])


def _own_header(options: TableOptions, headed: bool, notes: Notes) -> TableOptions:
    """A flag that was given for several files yields to what this file's first line shows."""
    if headed and not options.header:
        notes.say("has a header, so --no-header was left to the other files")
    return replace(options, header=None)


def _best_candidate(
    samples: list[_Sample], lines: dict[int, str], shapes: Sequence[Shape], mapped: Mapped
) -> _Candidate | None:
    """Return the line that is most like a header."""
    best, best_score = None, (False, False, 0)
    for sample in samples:
        for line, row in sample.rows.items():
            letters = line > sample.body[0] and all(len(cell) == 1 for cell in row)
            if len(row) <= 3 and (letters or any(map(is_number, row))):
                continue  # This is an edge, such as "u v 1".
            for shape in likely_shapes(shapes, mapped):
                found = find_columns(row, shape.roles, mapped)
                names = sum(not isinstance(mapped.get(role), int) for role in found)
                if not names:
                    continue
                fits = len(row) == sample.width > 1
                whole = not missing_roles(row, shape, mapped)
                if whole and len(shape.needs) == 1 and not lines[line].startswith(_W3C):
                    whole = _stands_as_header(sample, line, names)
                # A title may hold a column's name too, and so may a row of a file that has no header.
                likely = whole or (fits and line == sample.body[0]) or (names > 1 and sample.delimiter != " ")
                if likely and (whole, fits, names) > best_score:
                    best, best_score = _Candidate(sample, line, whole), (whole, fits, names)
    return best


def _stands_as_header(sample: _Sample, line: int, names: int) -> bool:
    """One name, such as `video`, can be anywhere in a file. It is a header only above the rows."""
    row = sample.rows[line]
    above = (sample.rows[number] for number in sample.body if number < line)
    first = not any(all(other[1:]) for other in above)
    as_wide = len(row) == sample.width or (names > 1 and len(row) == sample.width - 1)
    return as_wide and (first or names > 1) and not any(map(is_number, row))


def _by_position(
    sample: _Sample, lines: dict[int, str], mapped: Mapped, headed: bool | None, notes: Notes
) -> Header:
    """No name is needed, so only words above numbers show that there is a header."""
    line = sample.body[0]
    if headed is None:
        headed = [any(map(is_number, sample.rows[at])) for at in sample.body[:2]] == [False, True]
        kind, flag = ("header", "--no-header") if headed else ("row", "--header")
        notes.say(f"took line {line} for a {kind} ({flag} says otherwise)")
    return _headed(sample, line, lines, mapped, notes) if headed else _headless(sample, mapped)


def _headed(sample: _Sample, line: int, lines: dict[int, str], mapped: Mapped, notes: Notes) -> Header:
    names = sample.rows[line]
    below = [row for number, row in sample.rows.items() if number > line and any(row)]
    if below and all(len(row) == len(names) + 1 for row in below) and _counts_rows(below):
        names = ["", *names]  # R and pandas can write an index that has no cell in the header.
    above = sum(number < line and any(row) for number, row in sample.rows.items())
    notes.count("skipped", above, "line", " above the header")
    return Header(sample.delimiter, line, names, mapped, "W3C extended log" * lines[line].startswith(_W3C))


def _counts_rows(rows: list[list[str]]) -> bool:
    index = [row[0] for row in rows]
    counts = any(index == [str(number + start) for number in range(len(rows))] for start in (0, 1))
    return counts and len(rows) > 1 and any(row[-1] for row in rows)


def _headless(sample: _Sample, mapped: Mapped, layout: str = "") -> Header:
    return Header(sample.delimiter, 0, [f"column {at + 1}" for at in range(sample.width)], mapped, layout)


def _positions(reading: Reading) -> dict[str, int]:
    return {role: at for at, role in enumerate(reading.roles, 1) if role}


def _agrees(reading: Reading, mapped: Mapped) -> bool:
    """Return whether the reading has no role in another column than the user gave it."""
    return all(mapped.get(role) in (None, "", at) for role, at in _positions(reading).items())


def _clear_winner(readings: list[Reading]) -> Reading | None:
    most = max((reading.evidence for reading in readings), default=0)
    best = [reading for reading in readings if reading.evidence == most]
    return best[0] if most >= SUPPORTED and len(best) == 1 else None


def _guessed(sample: _Sample, reading: Reading, own: Mapped, notes: Notes) -> Header:
    mapped = {role: at for role, at in _positions(reading).items() if at not in own.values()} | dict(own)
    role_at = {at: role for role, at in mapped.items()}
    listed = ", ".join(role_at.get(at + 1, "unused") for at in range(sample.width))
    notes.say(f"found no header, so read the columns as {listed} (--column says otherwise)")
    return _headless(sample, mapped, reading.name)


def _undecided(readings: list[Reading]) -> str:
    choices = [
        f"for {quoted(' '.join(role or '-' for role in reading.roles))} give "
        + " ".join(f"--column {role}={at}" for role, at in _positions(reading).items())
        for reading in sorted(readings, key=lambda reading: -reading.evidence)
    ]
    return f"found no column names, and the rows do not settle what the columns are; {'; '.join(choices)}"
