"""A column of ids in one piece of text.

Making a Python string for every id of a batch, and hashing and freeing it, takes longer than deciding the
batch. In this form the ids go from a request's body to the tables without that.
"""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme._jit import compiled, lean
from mme.model.values import Ints

Bytes = NDArray[np.uint8]

#: This byte follows each id. UTF-8 never has it.
END: Final = b"\xff"
END_BYTE: Final = END[0]

_OPEN, _CLOSE, _COMMA, _QUOTE, _BACKSLASH, _DOT = b'[],"\\.'
_SPACES: Final = tuple(b" \t\r\n")
# The CRC-32 of each single byte, without the inversions with which zlib starts and ends.
_CRC_TABLE: Final = np.array([zlib.crc32(bytes([n]), 2**32 - 1) ^ 2**32 - 1 for n in range(256)], np.int64)


class IdColumn(Sequence[str]):
    """`rows` ids, as a `text` in which each is in UTF-8 and is followed by `END`. Kernels trust that."""

    def __init__(self, text: bytes, rows: int) -> None:
        self.text: Final = text
        self._rows = rows

    @classmethod
    def of(cls, ids: Sequence[str]) -> "IdColumn":
        """Return those ids as a column."""
        return ids if type(ids) is IdColumn else cls(text_of(ids), len(ids))

    @classmethod
    def from_json(cls, document: bytes, start: int) -> "tuple[IdColumn, int] | None":
        """Read the JSON array that starts there in valid UTF-8. Returns the column and where the array ends.

        Returns None unless it is an array of ids, at least one, and none of them has an escape.
        """
        text, rows, end = _read_json(np.frombuffer(document, np.uint8), start)
        return (cls(text.tobytes(), rows), end) if rows else None

    def __len__(self) -> int:
        return self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self.strings())

    def __getitem__(self, rows: Any) -> Any:
        whole = isinstance(rows, slice) and rows.indices(self._rows) == (0, self._rows, 1)
        return self if whole else self.strings()[rows]

    def strings(self) -> list[str]:
        """Return the ids as Python strings."""
        return self.text.decode(errors="surrogateescape").split("\udcff")[:-1]

    @property
    def array(self) -> Bytes:
        """The text as kernels take it."""
        return np.frombuffer(self.text, np.uint8)

    def most_bytes(self) -> int:
        """Return the length of the longest id in bytes."""
        return _longest(self.array)

    def checksums(self) -> Ints:
        """Return each id's CRC-32, as zlib gives it."""
        return _checksums(self.array, self._rows)

    def deal(self, rows: Ints, bounds: Iterable[int]) -> list["IdColumn"]:
        """Put the ids in the order of `rows`, which has each row once, and cut them at those bounds."""
        array, starts = _reorder(self.array, rows)
        text = array.tobytes()
        cuts = [(bound, starts.item(bound)) for bound in bounds]
        return [
            IdColumn(text[start:end], last - first)
            for (first, start), (last, end) in itertools.pairwise(cuts)
        ]


def text_of(ids: Sequence[str]) -> bytes:
    """Return the text of a column of those ids."""
    return ids.text if type(ids) is IdColumn else END.join([*map(str.encode, ids), b""])


@compiled
def _read_json(document: Bytes, start: int) -> tuple[Bytes, int, int]:
    """Returns the text, the number of ids and the place after the array. The number is 0 for a refusal."""
    text = np.empty(len(document) - start, np.uint8)
    rows = end = 0
    expected = _OPEN
    place = start
    while place < len(document):
        byte = document[place]
        place += 1
        if byte == expected == _QUOTE:
            first = end
            while place < len(document) and _is_plain(document[place]):
                text[end] = document[place]
                end += 1
                place += 1
            # The texts "", "." and ".." are no ids.
            dots = end - first <= 2 and (end == first or text[first] == text[end - 1] == _DOT)
            if dots or place == len(document) or document[place] != _QUOTE:
                break
            text[end] = END_BYTE
            end += 1
            place += 1
            rows += 1
            expected = _COMMA
        elif byte == expected:
            expected = _QUOTE
        elif byte == _CLOSE and expected == _COMMA:
            return text[:end], rows, place
        elif byte not in _SPACES:
            break
    return text, 0, place


@lean
def _is_plain(byte: int) -> bool:
    return byte >= _SPACES[0] and byte != _QUOTE and byte != _BACKSLASH


@compiled
def _longest(text: Bytes) -> int:
    longest = length = 0
    for byte in text:
        length = 0 if byte == END_BYTE else length + 1
        longest = max(longest, length)
    return longest


@compiled
def _checksums(text: Bytes, rows: int) -> Ints:
    checksums = np.empty(rows, np.int64)
    row = 0
    crc = 0xFFFFFFFF
    for byte in text:
        if byte == END_BYTE:
            checksums[row] = crc ^ 0xFFFFFFFF
            row += 1
            crc = 0xFFFFFFFF
        else:
            crc = _CRC_TABLE[(crc ^ byte) & 0xFF] ^ crc >> 8
    return checksums


@compiled
def _reorder(text: Bytes, rows: Ints) -> tuple[Bytes, Ints]:
    """Returns the new text, and where each id starts in it. The last start is the text's length."""
    old_starts = np.zeros(len(rows) + 1, np.int64)
    row = 0
    for place in range(len(text)):
        old_starts[row + 1] = place + 1
        row += text[place] == END_BYTE
    new_text = np.empty(len(text), np.uint8)
    starts = np.zeros(len(rows) + 1, np.int64)
    end = 0
    for row in range(len(rows)):
        for place in range(old_starts[rows[row]], old_starts[rows[row] + 1]):
            new_text[end] = text[place]
            end += 1
        starts[row + 1] = end
    return new_text, starts
