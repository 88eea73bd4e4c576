"""Text in pieces of whole lines, which is how every layout reads it."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Final, NamedTuple, TextIO

from mme.formats.notes import Notes

# Small enough for a piece's cells to stay in the processor's cache.
_PIECE: Final = 1 << 16
_FIRST_PIECE: Final = 1 << 20
_MAX_LINE: Final = 1 << 20
_MAX_BLANK: Final = 1 << 24
_FIELDS: Final = re.compile(r"^#Fields:(.*)", re.MULTILINE)


class Piece(NamedTuple):
    """Whole lines, each with its line end, and their numbers in the file."""

    numbers: range
    text: str

    def lines(self) -> list[str]:
        """Return the lines without their ends."""
        return self.text.split("\n")[:-1]

    def split(self, count: int) -> "tuple[Piece, Piece]":
        """Return the first `count` lines, and the others."""
        rest = self.text.split("\n", count)[-1]
        first = self.text[: len(self.text) - len(rest)]
        return Piece(self.numbers[:count], first), Piece(self.numbers[count:], rest)


def pieces(text: TextIO, notes: Notes) -> Iterator[Piece]:
    """Yield the pieces that are not blank. The first is the largest, since the layout is learnt from it."""
    line = 1
    size = _FIRST_PIECE
    blank = 0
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
        line = numbers.stop
        blank = blank + len(piece) if piece.isspace() else 0
        if blank > _MAX_BLANK:
            raise notes.error(f"at most {_MAX_BLANK:,} blank characters may stand together", f"line {line}")
        if not blank:
            yield Piece(numbers, piece)
            size = _PIECE


def sections(every: Iterator[Piece]) -> Iterator[Iterator[Piece]]:
    """Split a W3C log wherever a `#Fields:` line changes the columns. Any other file is one section."""
    for _, group in groupby(_with_section_numbers(every), key=lambda pair: pair[0]):
        yield _with_long_start(piece for _, piece in group)


def _with_section_numbers(every: Iterator[Piece]) -> Iterator[tuple[int, Piece]]:
    section = 0
    fields = None
    for piece in every:
        start, line = 0, piece.numbers.start
        for match in _FIELDS.finditer(piece.text) if "#" in piece.text else ():
            if fields not in (None, match[1].split()):
                before = piece.text[start : match.start()]
                numbers = range(line, line + before.count("\n"))
                yield section, Piece(numbers, before)
                start, line = match.start(), numbers.stop
                section += 1
            fields = match[1].split()
        yield section, Piece(range(line, piece.numbers.stop), piece.text[start:])


def _with_long_start(section: Iterator[Piece]) -> Iterator[Piece]:
    """A section can begin at the very end of a piece, which would leave too few rows to learn from."""
    first = next(section)
    if len(first.text) < _PIECE and (second := next(section, None)):
        first = Piece(range(first.numbers.start, second.numbers.stop), first.text + second.text)
    yield first
    yield from section
