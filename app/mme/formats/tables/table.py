"""The one table reader: any layout in, blocks of checked columns out."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, compress, islice
from typing import Final, TextIO

import numpy as np
from numpy.typing import NDArray

from mme.errors import InvalidInputError
from mme.formats.notes import Notes, quoted
from mme.formats.options import TableOptions
from mme.formats.tables.columns import Shape
from mme.formats.tables.delimited import delimited_layout
from mme.formats.tables.header import Guess, find_header
from mme.formats.tables.json_lines import json_lines_layout
from mme.formats.tables.numbers import AmbiguousError, Numbers
from mme.formats.tables.pieces import Cells, Layout, pieces
from mme.formats.tables.server_logs import log_layout
from mme.model.values import NOT_IDS, Floats

_SAMPLE_LINES: Final = 60
_JSON_OBJECT: Final = re.compile(r'\s*\{\s*["}]')
_JSON_ARRAY: Final = re.compile(r'\s*\[\s*\{\s*"')
_NUMERIC_ROLES: Final = frozenset(
    {"lat", "lon", "x", "y", "caching_cost", "origin_cost", "cost", "length", "size", "time", "count"}
)


def read_table(
    text: TextIO, shapes: Sequence[Shape], guess: Guess, options: TableOptions, notes: Notes
) -> "Table":
    """Find the layout from the first lines. The rest is read as the table is iterated."""
    rest = pieces(text, notes)
    first = next(rest, None)
    if first is None or first.text.isspace():
        raise notes.error("the file is empty")
    if _JSON_ARRAY.match(first.text):
        raise notes.error("this is a JSON array; write one object on each line, as `jq -c '.[]'` does")
    every = chain([first], rest)
    filled = ((number, line[:-1]) for number, line in enumerate(io.StringIO(first.text), 1) if line.strip())
    sample = dict(islice(filled, _SAMPLE_LINES))
    if 2 * sum(bool(_JSON_OBJECT.match(line)) for line in sample.values()) >= len(sample):
        return Table(json_lines_layout(every, shapes, options.columns, notes), options, notes)
    if _JSON_OBJECT.match(first.text):
        raise notes.error("this JSON is spread over lines; write one object on each line, as `jq -c .` does")
    layout = log_layout(sample.values(), every, shapes, options.columns, notes)
    layout = layout or delimited_layout(every, find_header(sample, shapes, guess, options, notes), notes)
    return Table(layout, options, notes)


class Table:
    """Blocks of rows, once. No row is lost: each is kept, or stops the reading, or is skipped and counted."""

    def __init__(
        self,
        layout: Layout,
        options: TableOptions,
        notes: Notes,
        place: Callable[[int], str] = "line {}".format,
    ) -> None:
        self.names: Final = layout.names
        self.notes: Final = notes
        self.numbers: Final = Numbers(options.decimal, layout.usual_decimal, notes)
        self.place: Final = place
        self._cells = layout.cells
        self._skipping = options.skip_bad_rows
        self._first_fault: tuple[str, str] | None = None
        self._kept = 0

    def __iter__(self) -> Iterator["Block"]:
        for cells in self._cells:
            self.numbers.learn(cells.columns[role] for role in _NUMERIC_ROLES & cells.columns.keys())
            yield Block(self, cells)

    def account(self, kept: int, faults: dict[int, str]) -> None:
        self._kept += kept
        if not faults:
            return
        cause, place = self._first_fault = self._first_fault or (faults[min(faults)], self.place(min(faults)))
        if not self._skipping:
            raise self.notes.error(f"{cause} (--skip-bad-rows skips such rows)", place)
        self.notes.count("skipped", len(faults), "bad row", f", the first at {place}: {cause}")

    def check_not_empty(self, noun: str) -> None:
        if self._kept:
            return
        if self._first_fault:
            cause, place = self._first_fault
            raise self.notes.error(f"{cause}, and every other row is bad too", place)
        raise self.notes.error(f"there are no {noun}")


class Block:
    """Some rows. Reading a column marks its bad rows, and `settle` then deals with them."""

    def __init__(self, table: Table, cells: Cells) -> None:
        self._table = table
        self._lines, self.cells, self._faults = cells

    def __len__(self) -> int:
        return len(self._lines)

    def reject(self, role: str, rows: Iterable[int], cause: str) -> None:
        for row in rows:
            cell = self.cells[role][row]
            fault = f"{role} {quoted(cell)} {cause}" if cell else f"{role} is missing"
            self._faults.setdefault(self._lines[row], fault)

    def reject_where(self, role: str, bad: NDArray[np.bool_], cause: str) -> None:
        self.reject(role, np.flatnonzero(bad).tolist(), cause)

    def refuse(self, role: str, error: AmbiguousError, cells: list[str]) -> InvalidInputError:
        line = self._lines[cells.index(error.cell)]
        return self._table.notes.error(f"{role} {error}", self._table.place(line))

    def ids(self, role: str) -> list[str]:
        cells = self.cells[role]
        if not NOT_IDS.isdisjoint(cells):
            self.reject(role, (row for row, cell in enumerate(cells) if cell in NOT_IDS), "cannot be an id")
        return cells

    def numbers(self, role: str, low: float, high: float, *, needed: bool = False) -> Floats:
        """NaN where the value, or the whole column, is missing."""
        if role not in self.cells:
            return np.full(len(self), np.nan)
        try:
            values = self._table.numbers.read(self.cells[role], grouped=high >= 1000)
        except AmbiguousError as error:
            raise self.refuse(role, error, self.cells[role]) from None
        self.reject_where(role, ~np.isfinite(values) if needed else np.isinf(values), "is not a number")
        if role.endswith("cost"):  # a NaN cost is a failed computation, which no default should hide
            gaps = np.flatnonzero(np.isnan(values)).tolist()
            self.reject(
                role, (row for row in gaps if "nan" in self.cells[role][row].lower()), "is not a number"
            )
        self.reject_where(role, (values < low) | (values > high), f"is not between {low:g} and {high:g}")
        return values

    def settle(self) -> "Kept":
        """Stop at the first bad row, or count the bad ones if they are to be skipped."""
        good = np.array([line not in self._faults for line in self._lines], bool) if self._faults else None
        self._table.account(len(self) if good is None else int(good.sum()), self._faults)
        return Kept(good)


class Kept:
    """Takes the bad rows out of a block's columns."""

    def __init__(self, good: NDArray[np.bool_] | None) -> None:
        self._good = good

    def texts(self, cells: list[str]) -> list[str]:
        return cells if self._good is None else list(compress(cells, self._good.tolist()))

    def values(self, column: Floats) -> Floats:
        return column if self._good is None else column[self._good]
