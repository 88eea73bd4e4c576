"""How a delimited file is laid out: its delimiter, and its header if it has one."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

from mme.formats.notes import Notes
from mme.formats.options import TableOptions
from mme.formats.tables.columns import (
    Mapped,
    Shape,
    choose_columns,
    find_columns,
    likely_shapes,
    missing_roles,
)
from mme.formats.tables.numbers import is_number

#: The roles of a headerless table's columns, "" for an unused one, if its first rows leave no doubt.
Guess = Callable[[list[list[str]]], Sequence[str] | None]

_DELIMITERS: Final = "\t;|, "
_COMMENTED: Final = re.compile(r"^# *(?:Fields: *)?")


class Header(NamedTuple):
    delimiter: str
    line: int
    """0 where there is no header."""
    names: list[str]
    """One for each cell of a row."""
    columns: dict[str, int]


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
        """The right delimiter makes rows of one width, and sets their numbers free."""
        return self.width < 2, -len(self.body), -sum(map(is_number, self.rows[self.body[-1]]))


class _Candidate(NamedTuple):
    sample: _Sample
    line: int
    whole: bool
    """Whether it has every column that is needed."""


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, forgiving any fault."""
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def find_header(
    lines: dict[int, str], shapes: Sequence[Shape], guess: Guess, options: TableOptions, notes: Notes
) -> Header:
    """From the first lines that are not blank, by their numbers."""
    samples = [_sample(lines, delimiter) for delimiter in options.delimiter or _DELIMITERS]
    samples.sort(key=_Sample.rank)
    best = None if options.header is False else _best_candidate(samples, shapes, options)
    if best and best.whole:
        return _headed(best.sample, best.line, shapes, options, notes)
    for sample in samples:
        if any(not missing_roles([""] * sample.width, shape, options.columns) for shape in shapes):
            return _by_position(sample, shapes, options, notes)
    own = {role: column for role, column in options.columns.items() if any(role in s.roles for s in shapes)}
    expects_header = best or options.header or any(isinstance(name, str) and name for name in own.values())
    for sample in () if expects_header else samples:
        if roles := guess([sample.rows[line] for line in sample.body]):
            listed = ", ".join(role or "unused" for role in roles)
            notes.say(f"found no header, so read the columns as {listed} (--column says otherwise)")
            positions = {role: at for at, role in enumerate(roles, 1) if role}
            return _headless(sample, positions | own, shapes, notes)
    # No layout fits. The likeliest header makes the error that says what it lacks.
    best = best or _Candidate(samples[0], samples[0].body[0], whole=False)
    return _headed(best.sample, best.line, shapes, options, notes)


def _by_position(sample: _Sample, shapes: Sequence[Shape], options: TableOptions, notes: Notes) -> Header:
    """No name is needed, so only words above numbers show that there is a header."""
    line, headed = sample.body[0], options.header
    if headed is None:
        headed = [any(map(is_number, sample.rows[at])) for at in sample.body[:2]] == [False, True]
        kind, flag = ("header", "--no-header") if headed else ("row", "--header")
        notes.say(f"took line {line} for a {kind} ({flag} says otherwise)")
    if headed:
        return _headed(sample, line, shapes, options, notes)
    return _headless(sample, options.columns, shapes, notes)


def _sample(lines: dict[int, str], delimiter: str) -> _Sample:
    rows = {number: split_line(_COMMENTED.sub("", line), delimiter) for number, line in lines.items()}
    data = [number for number, row in rows.items() if any(row) and lines[number][0] != "#"] or list(rows)
    ((width, _),) = Counter(len(rows[number]) for number in reversed(data)).most_common(1)
    return _Sample(delimiter, rows, [number for number in data if len(rows[number]) == width])


def _best_candidate(
    samples: list[_Sample], shapes: Sequence[Shape], options: TableOptions
) -> _Candidate | None:
    """The line that is most like a header."""
    best, best_score = None, (False, False, 0)
    for sample in samples:
        for line, row in sample.rows.items():
            letters = line > sample.body[0] and all(len(cell) == 1 for cell in row)
            if len(row) <= 3 and (letters or any(map(is_number, row))):
                continue  # an edge, such as "u v 1"
            for shape in likely_shapes(shapes, options.columns):
                found = find_columns(row, shape.roles, options.columns)
                names = sum(not isinstance(options.columns.get(role), int) for role in found)
                fits = len(row) == sample.width > 1
                whole = names > 0 and not missing_roles(row, shape, options.columns)
                # A title may hold a column's name too, and so may a row of a headerless file.
                likely = whole or (fits and line == sample.body[0]) or (names > 1 and sample.delimiter != " ")
                if names and likely and (whole, fits, names) > best_score:
                    best, best_score = _Candidate(sample, line, whole), (whole, fits, names)
    return best


def _headed(
    sample: _Sample, line: int, shapes: Sequence[Shape], options: TableOptions, notes: Notes
) -> Header:
    names = sample.rows[line]
    below = [row for number, row in sample.rows.items() if number > line and any(row)]
    if below and all(len(row) == len(names) + 1 for row in below) and _counts_rows(below):
        names = ["", *names]  # R and pandas can write an index that has no cell in the header
    above = sum(number < line and any(row) for number, row in sample.rows.items())
    notes.count("skipped", above, "line", " above the header")
    return Header(
        sample.delimiter, line, names, choose_columns(names, shapes, options.columns, notes, f"line {line}")
    )


def _counts_rows(rows: list[list[str]]) -> bool:
    index = [row[0] for row in rows]
    counts = any(index == [str(number + start) for number in range(len(rows))] for start in (0, 1))
    return counts and len(rows) > 1 and any(row[-1] for row in rows)


def _headless(sample: _Sample, mapped: Mapped, shapes: Sequence[Shape], notes: Notes) -> Header:
    names = [f"column {at + 1}" for at in range(sample.width)]
    columns = choose_columns(names, shapes, mapped, notes, f"line {sample.body[0]}")
    return Header(sample.delimiter, 0, names, columns)
