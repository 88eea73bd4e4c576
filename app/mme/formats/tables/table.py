"""The one table reader: any layout in, blocks of checked columns out."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, compress, islice
from typing import Final, TextIO

import numpy as np
from numpy.typing import NDArray

from mme.errors import InvalidInputError
from mme.formats.notes import Notes, quoted
from mme.formats.options import TableOptions
from mme.formats.sizes import parse_size
from mme.formats.tables.column_names import UNITS, unit_of
from mme.formats.tables.delimited import delimited_layout
from mme.formats.tables.header import HEADER_LINES, find_header
from mme.formats.tables.json_lines import json_lines_layout
from mme.formats.tables.layout import SAMPLE_ROWS, Cells, Layout, TableKind
from mme.formats.tables.numbers import AmbiguousError, Numbers
from mme.formats.tables.pieces import Piece, pieces, sections
from mme.formats.tables.server_logs import log_layout
from mme.model.values import MAX_COST, NOT_IDS, Floats

_JSON_OBJECT: Final = re.compile(r'\s*\{\s*["}]')
_JSON_ARRAY: Final = re.compile(r'\s*\[\s*\{\s*"')
_MARKUP: Final = re.compile(r"\s*<(?:\?xml|!doctype|html|graphml)\b", re.IGNORECASE)
_NUMERIC_ROLES: Final = frozenset({"lat", "lon", "caching_cost", "origin_cost", "cost", "count", *UNITS})
_TOTALS: Final = ("total", "totals", "sum", "grand total")
#: What syslog puts before a line, as in Fastly's classic logs: a priority, a time, a machine and a program.
_SYSLOG: Final = re.compile(
    r"^(?:<\d+>)?(?:\d{4}-\d\d-\d\dT\S+|[A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d) \S+ [^\s:]+: ", re.MULTILINE
)
#: MovieLens parts its cells by two colons.
_DOUBLE_COLONS: Final = re.compile(r"\d+(?:::[\d.]+){2,}\s*$")


def read_tables(
    text: TextIO, kind: TableKind, options: TableOptions, notes: Notes, converted_from: str | None = None
) -> Iterator["Table"]:
    """Yield the file's table, or one for each part of a W3C log whose columns change, or none if it is empty.

    The layout is found from the first lines, and the rest is read as the table is iterated. `converted_from`
    names the format that the text was made from. Raises `InvalidInputError` if no layout fits.
    """
    if converted_from:
        # A workbook may hold numbers as text, in any style, beside those that it holds as numbers.
        decimal = options.decimal if converted_from == "xlsx" else "."
        options = replace(
            options, delimiter=",", decimal=decimal, shared=options.shared - {"delimiter"} | {"decimal"}
        )
    tally = Tally(options.skip_bad_rows, notes)
    for section in sections(pieces(text, notes)):
        layout = _find_layout(section, kind, options, notes)
        if converted_from:
            layout = layout._replace(name=converted_from, usual_decimal=".")
        yield Table(layout, kind.choose(layout, kind.shapes, notes), options, tally)


def _find_layout(section: Iterator[Piece], kind: TableKind, options: TableOptions, notes: Notes) -> Layout:
    first = next(section)
    if _JSON_ARRAY.match(first.text):
        raise notes.error("this is a JSON array; write one object on each line, as `jq -c '.[]'` does")
    if _MARKUP.match(first.text):
        raise notes.error("this is XML or HTML, and no table")
    if rewrite := _rewriting(list(_filled_lines(first, HEADER_LINES).values())):
        first = Piece(first.numbers, rewrite(first.text))
        section = (Piece(piece.numbers, rewrite(piece.text)) for piece in section)
    every = chain([first], section)
    sample = _filled_lines(first, SAMPLE_ROWS)
    lines = list(sample.values())
    if not lines:
        raise notes.error("the file is empty")
    if _most(_JSON_OBJECT, lines[:HEADER_LINES]):
        return json_lines_layout(every, kind.shapes, options.columns, notes)
    if _JSON_OBJECT.match(first.text):
        raise notes.error("this JSON is spread over lines; write one object on each line, as `jq -c .` does")
    layout = log_layout(lines, every, options.columns, notes)
    return layout or delimited_layout(sample, every, find_header(sample, kind, options, notes), notes)


def _filled_lines(piece: Piece, count: int) -> dict[int, str]:
    """Return up to `count` of the first lines that are not blank, by their numbers."""
    lines = piece.text.split("\n", count)[:-1]
    if sum(map(bool, map(str.strip, lines))) < min(count, HEADER_LINES):
        lines = piece.lines()
    return dict(islice(compress(zip(piece.numbers, lines, strict=False), map(str.strip, lines)), count))


def _most(pattern: re.Pattern[str], lines: list[str]) -> bool:
    return 2 * sum(bool(pattern.match(line)) for line in lines) >= len(lines)


def _rewriting(lines: list[str]) -> Callable[[str], str] | None:
    """Return what turns such lines into ones that a layout knows, if they need it."""
    if _most(_SYSLOG, lines):
        return lambda text: _SYSLOG.sub("", text)
    if _most(_DOUBLE_COLONS, lines):
        return lambda text: text.replace("::", "\t")
    return None


class Tally:
    """Accounts for one file's rows: each is kept, or stops the reading, or is skipped and counted."""

    def __init__(self, skipping: bool, notes: Notes, place: Callable[[int], str] = "line {}".format) -> None:
        self.notes: Final = notes
        self.place: Final = place
        self.good = 0
        self.bad = 0
        self._skipping = skipping
        self._first_fault = ("", "")

    def add(self, good: int, faults: dict[int, str]) -> None:
        """Count some rows. Raises `InvalidInputError` for the first of `faults`, unless they are skipped."""
        if faults and not self.bad:
            self._first_fault = (faults[min(faults)], self.place(min(faults)))
        self.good += good
        self.bad += len(faults)
        cause, place = self._first_fault
        if faults and not self._skipping:
            raise self.notes.error(
                cause + " (--skip-bad-rows skips such rows)" * (self.bad <= self.good), place
            )
        self.notes.count("skipped", len(faults), "bad row", f", the first at {place}: {cause}")

    def check_mostly_good(self) -> None:
        """Raise `InvalidInputError` if most rows were bad, since the layout is then likely to be wrong."""
        if self.bad > self.good:
            cause, place = self._first_fault
            others = (
                f"{self.bad:,} of the {self.bad + self.good:,} rows are"
                if self.good
                else "every other row is"
            )
            raise self.notes.error(f"{cause}, and {others} bad too, which is too many to skip", place)


class Table:
    """A table whose columns have their roles. Iterating over it reads its rows, once, in blocks."""

    def __init__(self, layout: Layout, columns: dict[str, int], options: TableOptions, tally: Tally) -> None:
        self.layout: Final = layout
        self.names: Final = {role: layout.fields[at] for role, at in columns.items()}
        """What the file calls the column of each role that it has."""
        self.units: Final = {role: unit_of(role, name) for role, name in self.names.items() if role in UNITS}
        self.tally: Final = tally
        self.notes: Final = tally.notes
        shared = "decimal" in options.shared
        self.numbers: Final = Numbers(options.decimal, layout.usual_decimal, self.notes, shared=shared)
        self._columns = columns

    def __iter__(self) -> Iterator["Block"]:
        for cells in self.layout.cells(self._columns):
            self.numbers.show([cells.columns[role] for role in _NUMERIC_ROLES & cells.columns.keys()])
            yield Block(self, cells)


class Block:
    """Some rows. Reading a column marks its bad rows, and `settle` then deals with them."""

    def __init__(self, table: Table, cells: Cells) -> None:
        self.notes: Final = table.notes
        self._table = table
        self._lines, self.cells, self._faults = cells

    def __len__(self) -> int:
        return len(self._lines)

    def reject(self, role: str, rows: Iterable[int], cause: str) -> None:
        """Mark rows as bad, because of their cell for `role`."""
        for row in rows:
            cell = self.cells[role][row]
            fault = f"{role} {quoted(cell)} {cause}" if cell else f"{role} is missing"
            self._faults.setdefault(self._lines[row], fault)

    def reject_where(self, role: str, bad: NDArray[np.bool_], cause: str) -> None:
        """Do as `reject` does for the rows where `bad` is true."""
        if bad.any():
            self.reject(role, np.flatnonzero(bad).tolist(), cause)

    def refuse(self, role: str, error: AmbiguousError, cells: list[str]) -> InvalidInputError:
        """Return the error for an ambiguous cell among `cells`, with its line."""
        line = self._lines[cells.index(error.cell)]
        return self.notes.error(f"{role} {error}", self._table.tally.place(line))

    def ids(self, role: str) -> list[str]:
        """Return a column of ids, and reject the rows where there can be none."""
        cells = self.cells[role]
        if not NOT_IDS.isdisjoint(cells):
            self.reject(role, (row for row, cell in enumerate(cells) if cell in NOT_IDS), "cannot be an id")
        return cells

    def numbers(self, role: str, low: float, high: float, *, needed: bool = False) -> Floats:
        """Return a column of numbers, with NaN for a missing one. Reject the rows that are out of range.

        Sizes come in bytes, whether the header or the cell gives their unit.
        """
        if role not in self.cells:
            return np.full(len(self), np.nan)
        try:
            values = self._table.numbers.read(self.cells[role], grouped=role not in ("lat", "lon"))
        except AmbiguousError as error:
            raise self.refuse(role, error, self.cells[role]) from None
        if role in ("size", "capacity"):
            self._to_bytes(role, values)
        self.reject_where(role, ~np.isfinite(values) if needed else np.isinf(values), "is not a number")
        if role.endswith(
            ("cost", "capacity")
        ):  # Such a NaN is a failed computation, which no default should hide.
            gaps = np.flatnonzero(np.isnan(values)).tolist()
            self.reject(
                role, (row for row in gaps if "nan" in self.cells[role][row].lower()), "is not a number"
            )
        self.reject_where(role, (values < low) | (values > high), f"is not between {low:g} and {high:g}")
        self._reject_totals(role, values)
        return values

    def _reject_totals(self, role: str, values: Floats) -> None:
        """A spreadsheet often ends in a row that is labelled as the total of the rows above."""
        if len(self) > 2 and any(cells[-1].lower().rstrip(":") in _TOTALS for cells in self.cells.values()):
            above = values[:-1]
            if math.isclose(values[-1], above[np.abs(above) <= MAX_COST].sum(), rel_tol=1e-6):
                self.reject(role, [len(self) - 1], "is the total of the rows above")

    def _to_bytes(self, role: str, values: Floats) -> None:
        unit = self._table.units[role]
        if unit and (factor := UNITS[role][unit]) != 1:
            values[:] = np.round(values.clip(-1e200, 1e200) * factor, 3)
            self.notes.say(f"read {quoted(self._table.names[role])} in units of {factor:,} bytes")
        for row in np.flatnonzero(np.abs(values) >= 1e200).tolist():
            try:
                values[row] = parse_size(self.cells[role][row])
            except InvalidInputError:
                values[row] = np.inf

    def settle(self, unwanted: NDArray[np.bool_] | None = None) -> "Kept":
        """Stop at the first bad row, or count the bad ones if they are to be skipped.

        The rows that are `unwanted` are left out too, and are not held to be bad whatever they hold.
        """
        kept = None if unwanted is None else ~unwanted
        for row in np.flatnonzero(unwanted).tolist() if self._faults and unwanted is not None else ():
            self._faults.pop(self._lines[row], None)
        good = len(self)
        if self._faults:
            sound = np.array([line not in self._faults for line in self._lines], bool)
            good = int(sound.sum())
            kept = sound if kept is None else kept & sound
        self._table.tally.add(good, self._faults)
        return Kept(kept)


class Kept:
    """Takes the bad rows out of a block's columns."""

    def __init__(self, good: NDArray[np.bool_] | None) -> None:
        self._good = good

    def texts(self, cells: list[str]) -> list[str]:
        """Return the cells of the rows that are kept."""
        return cells if self._good is None else list(compress(cells, self._good.tolist()))

    def values(self, column: Floats) -> Floats:
        """Return the numbers of the rows that are kept."""
        return column if self._good is None else column[self._good]
