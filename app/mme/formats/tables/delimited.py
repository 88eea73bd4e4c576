"""CSV, TSV and columns parted by spaces. A clean piece is split whole; any other, row by row."""

import csv
import functools
import re
from collections.abc import Iterator
from itertools import chain
from typing import Final

from mme.formats.notes import Notes
from mme.formats.tables.header import Header, body_rows, split_line
from mme.formats.tables.layout import Cells, Layout
from mme.formats.tables.pieces import Piece

_GAP: Final = re.compile(r"[ \t]+")
_NAMES: Final = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", " ": "columns parted by spaces"}


def delimited_layout(sample: dict[int, str], pieces: Iterator[Piece], header: Header, notes: Notes) -> Layout:
    """Return the layout of a table with this header. `sample` has its first lines, by their numbers."""

    @functools.cache
    def rows() -> list[list[str]]:
        found = body_rows(sample, header.delimiter, len(header.names), header.line)
        return [row for row in found if row != header.names]

    name = _NAMES.get(header.delimiter, f"columns parted by {header.delimiter!r}")
    return Layout(
        header.layout
        or ("one column" if len(header.names) == 1 else name) + ", with no header" * (not header.line),
        header.names,
        header.mapped,
        lambda at: [row[at] for row in rows()],
        lambda columns: _Splitter(header, columns, notes).cells(pieces),
        f"line {header.line or min(sample)}",
        {",": None, ";": ","}.get(header.delimiter, "."),
    )


class _Splitter:
    def __init__(self, header: Header, columns: dict[str, int], notes: Notes) -> None:
        self._header = header
        self._columns = columns
        self._notes = notes
        self._width = len(header.names)
        self._spaces = set(' \t\v\f\x1c\x1d\x1e\x1f"') - {header.delimiter}
        """ASCII text without these has no cell to trim."""
        self._padding = re.compile(rf'" +(?={re.escape(header.delimiter)}|$)')
        self._open: Piece | None = None
        """The lines of a quoted cell that runs on into the next piece."""

    def cells(self, pieces: Iterator[Piece]) -> Iterator[Cells]:
        first = next(pieces)
        _, body = first.split(max(self._header.line - first.numbers.start + 1, 0))
        for piece in chain([body], pieces):
            if self._open:
                numbers = range(self._open.numbers.start, piece.numbers.stop)
                piece, self._open = Piece(numbers, self._open.text + piece.text), None
            if self._header.delimiter == " ":
                piece = Piece(piece.numbers, _single_spaced(piece.text))
            yield self._whole(piece) or self._row_by_row(piece, last=False)
        if self._open:
            yield self._row_by_row(self._open, last=True)

    def _reader(self, lines: Iterator[str] | list[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._header.delimiter, skipinitialspace=True, strict=True)

    def _whole(self, piece: Piece) -> Cells | None:
        """The piece's cells, if each line is a plain row of the right width."""
        text, delimiter, width = piece.text, self._header.delimiter, self._width
        count = len(piece.numbers)
        if text.startswith("#") or ("#" in text and "\n#" in text):
            return None
        if '"' in text:
            try:
                rows = list(self._reader(piece.lines()))
            except csv.Error:
                return None
            if len(rows) != count or set(map(len, rows)) != {width}:
                return None
            cells, step = list(chain.from_iterable(rows)), width
        else:
            # Each line end becomes a cell, and these fall into one column only if no row is short or long.
            cells, step = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter), width + 1
            if len(cells) != count * step + 1 or cells[width::step].count("\n") != count:
                return None
            cells.pop()
        columns = {role: cells[at::step] for role, at in self._columns.items()}
        if not text.isascii() or any(space in text for space in self._spaces):
            columns = {role: list(map(str.strip, column)) for role, column in columns.items()}
        role, at = next(iter(self._columns.items()))
        name = self._header.names[at]
        if not all(columns[role]) or (name in text and name in columns[role]):
            return None  # There may be a blank row, or the header again.
        return Cells(piece.numbers, columns, {})

    def _row_by_row(self, piece: Piece, *, last: bool) -> Cells:
        header, lines = self._header, piece.lines()
        kept: dict[int, list[str]] = {}
        faults: dict[int, str] = {}
        at = 0
        while at < len(lines):
            line, number = lines[at], piece.numbers[at]
            if line.startswith("#") and self._is_comment(line):
                self._notes.count("skipped", 1, "comment line")
                at += 1
                continue
            try:
                row, taken = self._record(lines, at)
            except csv.Error as error:
                if "end of data" in str(error) and not last:
                    self._open = Piece(piece.numbers[at:], "\n".join([*lines[at:], ""]))
                    break
                # Reading goes on at the next line, so that a stray quote takes no other row with it.
                too_long = "limit" in str(error)
                faults[number] = (
                    "a quote is not closed where its cell ends" + too_long * ", or a cell is too long"
                )
                at += 1
                continue
            row = list(map(str.strip, row))
            if not any(row):
                pass
            elif row == header.names:
                self._notes.count("skipped", 1, "repeated header")
            elif fault := self._fault(row, taken):
                faults[number], taken = fault, 1
            else:
                kept[number] = row + [""] * (self._width - len(row))
            at += taken
        columns = {role: [row[at] for row in kept.values()] for role, at in self._columns.items()}
        return Cells(list(kept), columns, faults)

    def _is_comment(self, line: str) -> bool:
        """An id may begin with #, so a line that is shaped like a row is one."""
        delimiter = self._header.delimiter
        if delimiter == " " or self._width == 1 or line.startswith(("# ", "#Fields:")):
            return True
        return len(split_line(line, delimiter)) != self._width

    def _record(self, lines: list[str], at: int) -> tuple[list[str], int]:
        """The row that begins at a line, and how many lines it takes."""
        if '"' not in lines[at]:
            return lines[at].split(self._header.delimiter), 1
        rest = iter(range(at, len(lines)))
        try:
            row = next(self._reader(lines[number] + "\n" for number in rest))
        except csv.Error:
            if (tight := self._padding.sub('"', lines[at])) == lines[at] or lines[at].count('"') % 2:
                raise
            return next(self._reader([tight])), 1
        return row, next(rest, len(lines)) - at

    def _fault(self, row: list[str], lines: int) -> str | None:
        used = self._columns
        last = max(at for role, at in used.items() if role not in ("method", "status"))
        if len(row) != self._width and (len(row) <= last or any(row[self._width :])):
            hint = f"; quote any cell that holds {self._header.delimiter!r}" if len(row) > self._width else ""
            return f"expected {self._width} cells but found {len(row)}{hint}"
        if lines > 1 and (broken := [role for role, at in used.items() if "\n" in row[at]]):
            return f"{broken[0]} runs over several lines; is a quote not closed?"
        return None


def _single_spaced(text: str) -> str:
    if '"' in text:  # spaces inside quotes belong to a cell
        return "\n".join(
            line.strip() if '"' in line else _GAP.sub(" ", line).strip() for line in text.split("\n")
        )
    if "\t" in text or "  " in text:
        text = _GAP.sub(" ", text)
    return text.replace(" \n", "\n").replace("\n ", "\n").removeprefix(" ")
