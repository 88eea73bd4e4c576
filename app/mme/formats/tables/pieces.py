"""Text in pieces of whole lines, and the cells that a layout makes of a piece."""

from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple, TextIO

from mme.formats.notes import Notes

# Small enough for a piece's cells to stay in the processor's cache.
_PIECE: Final = 1 << 16
_FIRST_PIECE: Final = 1 << 20
_MAX_LINE: Final = 1 << 20


class Piece(NamedTuple):
    """Whole lines, each with its line end."""

    numbers: range
    text: str

    def lines(self) -> list[str]:
        return self.text.split("\n")[:-1]


class Cells(NamedTuple):
    """Some rows, as a column of text for each role."""

    lines: Sequence[int]
    columns: dict[str, list[str]]
    faults: dict[int, str]
    """Why each line that is not among `lines` could not be made a row."""


class Layout(NamedTuple):
    """A table, once it is known how it was saved."""

    names: dict[str, str]
    """What the file calls the column of each role that it has."""
    cells: Iterator[Cells]
    usual_decimal: str = "."


def pieces(text: TextIO, notes: Notes) -> Iterator[Piece]:
    """The first piece is the largest, since the file's habits are learnt from it."""
    line, size = 1, _FIRST_PIECE
    while piece := text.read(size):
        rest = "" if piece.endswith("\n") else text.readline(_MAX_LINE)
        if len(rest) == _MAX_LINE:
            place = f"line {line + piece.count(chr(10))}"
            raise notes.error(f"a line may have at most {_MAX_LINE:,} characters", place)
        piece += rest
        # A byte-order mark inside the text is where two files were joined.
        piece = piece.replace("\n\ufeff", "\n").removeprefix("\ufeff")
        piece += "" if piece.endswith("\n") else "\n"
        numbers = range(line, line + piece.count("\n"))
        yield Piece(numbers, piece)
        line, size = numbers.stop, _PIECE
