"""Numbers as people write them: with either decimal mark, and with or without grouped thousands."""

import math
import re
from typing import Final

import numpy as np

from mme.formats.notes import Notes, quoted
from mme.model.values import Floats

_MISSING: Final = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_OTHER: Final = {".": ",", ",": "."}
_SIGNS: Final = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": " ", "'": " "})
_EITHER: Final = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def _written_with(mark: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{_OTHER[mark]} ]\d{{3}})+|\d+)"
    return rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


_AMBIGUOUS: Final = re.compile(_EITHER)
_NUMBER: Final = {mark: re.compile(_written_with(mark), re.ASCII) for mark in _OTHER}
#: A line that is a number with this decimal mark, and is none with the other.
_PROOF: Final = {
    mark: re.compile(rf"^(?=.*[.,])(?!{_EITHER}$){_written_with(mark)}$", re.ASCII | re.MULTILINE)
    for mark in _OTHER
}


class AmbiguousError(Exception):
    """A cell can be read in two ways. That is the file's fault, not the row's, so it is never skipped."""

    def __init__(self, cell: str, cause: str) -> None:
        super().__init__(f"{quoted(cell)} {cause}")
        self.cell, self.cause = cell, cause


def is_number(cell: str) -> bool:
    """Return whether the cell is a number with either decimal mark."""
    return (cell.isascii() and cell.isdigit()) or any(
        pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values()
    )


def is_small_number(cell: str) -> bool:
    """Return whether the cell is a number so short that it may equal a station's id by chance."""
    return len(cell) < 5 and is_number(cell)


class Numbers:
    """Reads one file's numbers.

    A number such as 1.234 or 1,234 has two readings. The file's other numbers show which mark is decimal.
    """

    def __init__(self, given: str | None, usual: str | None, notes: Notes, *, shared: bool = False) -> None:
        """A mark `given` for several files is `shared`: it only settles what this file leaves open."""
        self._given = None if shared else given
        self._shared = given if shared else None
        self._implies_points = usual is None
        self._usual = (self._shared or usual) if usual else "."
        self._notes = notes
        self._proven: set[str] = set()
        self._unlearnt: list[list[str]] = []

    def show(self, columns: list[list[str]]) -> None:
        """Take the columns of numbers that are read next. Any of them may prove the decimal mark."""
        self._unlearnt = columns

    def _learn(self) -> None:
        """Look for numbers such as 2,5 or 1.234.567. A file of whole numbers never needs this."""
        for cells in () if self._given or self._proven else self._unlearnt:
            text = "\n".join(cells)
            if "." in text or "," in text:
                self._proven |= {mark for mark, proof in _PROOF.items() if proof.search(text)}
        self._unlearnt = []

    def read(self, cells: list[str], *, grouped: bool = True) -> Floats:
        """Return the values: NaN where one is missing, and infinity where a cell is no finite number.

        `grouped` says whether they can reach 1,000. Raises `AmbiguousError` for a cell with two readings.
        """
        text = " ".join(cells)
        if text.isascii() and text.encode().translate(None, b"0123456789") == b" " * (len(cells) - 1):
            # This is much faster than `float`. It drops empty cells and caps values at 2^63, hence the check.
            whole = np.fromstring(text, np.int64, sep=" ") if text.strip() else ()
            if len(whole) == len(cells) > 0 and np.max(whole) < 10**18:
                return np.array(whole, np.float64)
        self._learn()
        if not grouped or self._given == "." or self._proven == {"."}:
            points_are_decimal = True
        else:
            points_are_decimal = self._usual == "." and not self._given and not self._proven
        if text.isascii() and "_" not in text and (points_are_decimal or "." not in text):
            try:
                return np.fromiter(map(float, cells), np.float64, len(cells))
            except ValueError:
                pass
        values = {cell: self._read_one(cell, grouped) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))

    def _read_one(self, cell: str, grouped: bool) -> float:
        if cell.isascii() and cell.isdigit():
            return float(cell)
        if cell.lower() in _MISSING:
            return math.nan
        text = cell.translate(_SIGNS).removesuffix("°").strip()
        if not _AMBIGUOUS.fullmatch(text):
            marks = self._given if self._given and grouped else ".,"
        else:
            marks = self._settle(cell, text[-4]) if grouped else text[-4]
        for mark in marks:
            if _NUMBER[mark].fullmatch(text):
                return float(text.replace(_OTHER[mark], "").replace(" ", "").replace(",", "."))
        return math.inf

    def _settle(self, cell: str, mark: str) -> str:
        if self._given or len(self._proven) == 1:
            return self._given or min(self._proven)
        if self._shared and not (self._implies_points and mark == "."):
            self._notes.say(
                "applied --decimal to this file too (--for-trace and --for-topology keep it to one)"
            )
            return self._shared
        if self._proven or mark != self._usual:
            readings = f"{cell.replace(mark, '')} or {cell.replace(',', '.')}"
            raise AmbiguousError(cell, f"may be {readings}; give --decimal point or --decimal comma")
        if mark == ",":
            self._notes.say("read commas in numbers as decimal marks (--decimal point says otherwise)")
        return mark
