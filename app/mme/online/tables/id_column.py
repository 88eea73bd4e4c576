"""A column of ids in one piece of text.

Making a Python string for every id of a batch, and hashing and freeing it, takes longer than deciding the
batch. In this form the ids go from a request's body to the tables without that.
"""

import functools
import itertools
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme._jit import compiled
from mme.model.values import Ints

Bytes = NDArray[np.uint8]

#: This byte follows each id. UTF-8 never has it.
END: Final = b"\xff"
END_BYTE: Final = END[0]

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

    def __len__(self) -> int:
        return self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self.strings)

    def __getitem__(self, rows: Any) -> Any:
        whole = isinstance(rows, slice) and rows.indices(self._rows) == (0, self._rows, 1)
        return self if whole else self.strings[rows]

    @functools.cached_property
    def strings(self) -> list[str]:
        """The ids as Python strings."""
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
