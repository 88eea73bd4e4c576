"""Content numbers by id, for a whole column at once. It changes no result.

A lookup in a large dict waits for memory three or four times, one id after another. Here the waits of many
ids overlap, which is several times faster. The index is a bounded cache in front of the dict: it holds the
ids that were asked for again, and starts afresh when it is full.
"""

import mmap
from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme._jit import compiled, wide
from mme.model.values import Ints
from mme.online.tables.state import NONE, Numbers

Words = NDArray[np.uint64]

# For fewer ids than this, the dict alone is faster.
_WORTHWHILE_IDS: Final = 100
_WORDS_PER_SLOT: Final = 2
_BYTES_PER_SLOT: Final = 4 + 8 * _WORDS_PER_SLOT
# An id that finds no free slot within this many is left to the dict, so no choice of ids can slow it down.
_MOST_PROBES: Final = 8


class IdIndex:
    """A hash table of at most `most_bytes`, in front of a dict that gives every id its number.

    An entry is a header, with the id's number and its length in words, followed by the id's bytes in 64-bit
    words. A slot holds the place of an entry, or 0.
    """

    _end: int
    _count: int

    def __init__(self, numbering: dict[str, int], most_bytes: int) -> None:
        self._numbering = numbering
        self._size = most_bytes // _BYTES_PER_SLOT
        self._start(0)  # The arrays are made when they are first needed.

    @property
    def nbytes(self) -> int:
        """The memory that it takes, less the pages that were never written."""
        return min(self._slots.nbytes, mmap.PAGESIZE * self._count) + self._entries[: self._end].nbytes

    def numbers(self, ids: Sequence[str]) -> Numbers:
        """Return what the dict gives for each id."""
        if len(ids) < _WORTHWHILE_IDS:
            return self._look_up(ids)
        text = np.frombuffer("\0".join(ids).encode(errors="surrogatepass"), np.uint8)
        words, ends, hashes = _split(text, len(ids))
        if len(ends) != len(ids):  # One of the ids has the separator in it.
            return self._look_up(ids)
        numbers, missing = _find(self._slots, self._entries, words, ends, hashes)
        if len(missing):
            known = len(self._numbering)
            numbers[missing] = self._look_up(list(map(ids.__getitem__, missing.tolist())))
            again = missing[numbers[missing] < known]
            self._count += len(again)
            self._end = _add(self._slots, self._entries, self._end, words, ends, hashes, numbers, again)
            self._below = known
            if self._end == NONE or 2 * self._count > len(self._slots):
                self._start(self._size)
        return numbers

    def forget_from(self, number: int) -> None:
        """Note that this number and the higher ones have been taken back."""
        if number < self._below:
            self._start(len(self._slots))

    def _start(self, slots: int) -> None:
        self._slots = np.zeros(max(slots, 1), np.uint32)
        self._entries = np.zeros(slots * _WORDS_PER_SLOT, np.uint64)
        self._end = 1
        self._count = 0
        # Every number in the index is below this one.
        self._below = 0

    def _look_up(self, ids: Sequence[str]) -> Numbers:
        return np.fromiter(map(self._numbering.__getitem__, ids), np.int32, len(ids))


@compiled
def _split(text: NDArray[np.uint8], count: int) -> tuple[Words, Ints, Words]:
    """Cut the text at its zero bytes. Returns the ids as words, where each ends, and a 32-bit hash of each.

    It returns no ids unless there are exactly `count`.
    """
    words = np.empty(len(text) // 8 + count + 1, np.uint64)
    ends = np.empty(count, np.int64)
    hashes = np.empty(count, np.uint64)
    row = end = filled = 0
    word = mixed = np.uint64(0)
    for place in range(len(text) + 1):
        byte = np.uint64(text[place] if place < len(text) else 0)
        if byte:
            word = word << np.uint64(8) | byte
            filled += 1
        if filled == 8 or not byte:
            words[end] = word
            mixed = (mixed ^ mixed >> np.uint64(32) ^ word) * np.uint64(0x9E3779B97F4A7C15)
            end += 1
            word = np.uint64(0)
            filled = 0
        if not byte:
            ends[row] = end
            hashes[row] = mixed >> np.uint64(32)
            mixed = np.uint64(0)
            row += 1
            if row == count and place < len(text):
                return words, ends[:0], hashes
    return words, ends, hashes


@compiled
def _find(
    slots: NDArray[np.uint32], entries: Words, words: Words, ends: Ints, hashes: Words
) -> tuple[Numbers, Ints]:
    """Returns each id's number, and the rows of the ids that were not found."""
    homes = (hashes * np.uint64(len(slots)) >> np.uint64(32)).astype(np.int64)
    numbers = np.empty(len(ends), np.int32)
    # This short loop has many loads under way at once, and leaves the entries in the processor's cache.
    for row in range(len(ends) if len(entries) else 0):
        numbers[row] = entries[slots[homes[row]]]
    missing = np.empty(len(ends), np.int64)
    count = start = 0
    for row in range(len(ends)):
        length = ends[row] - start
        found = False
        for slot in range(homes[row], min(homes[row] + _MOST_PROBES, len(slots))):
            place = np.int64(slots[slot])
            if not place:
                break
            header = np.int64(entries[place])
            found = header >> 32 == length
            for word in range(length if found else 0):
                found &= entries[place + 1 + word] == words[start + word]
            if found:
                numbers[row] = header & 0xFFFFFFFF
                break
        if not found:
            missing[count] = row
            count += 1
        start = ends[row]
    return numbers, missing[:count]


@compiled
def _add(
    slots: NDArray[np.uint32],
    entries: Words,
    end: int,
    words: Words,
    ends: Ints,
    hashes: Words,
    numbers: Numbers,
    rows: Ints,
) -> int:
    """Add the ids of those rows. Returns where the entries now end, or NONE if they did not all fit."""
    for row in rows:
        start = ends[row - 1] if row else 0
        length = ends[row] - start
        if end + 1 + length > len(entries):
            return NONE
        header = np.uint64(length << 32 | numbers[row])
        home = wide(hashes[row] * np.uint64(len(slots)) >> np.uint64(32))
        for slot in range(home, min(home + _MOST_PROBES, len(slots))):
            if not slots[slot]:
                slots[slot] = end
                entries[end] = header
                for word in range(length):
                    entries[end + 1 + word] = words[start + word]
                end += 1 + length
            if entries[slots[slot]] == header:
                break
    return end
