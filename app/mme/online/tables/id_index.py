"""Numbers by id, for a whole column at once. It changes no result.

A lookup in a large dict waits for memory three or four times, one id after another. Here the waits of many
ids overlap, and no id needs to become a Python string, which is several times faster.

An index is a hash table. Each slot holds the place of an entry, or 0. An entry is a header, with the id's
length in words and its number, followed by the id's bytes in 64-bit words.
"""

import mmap
from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme._jit import compiled, wide
from mme.model import CostMatrix
from mme.model.values import Ints
from mme.online.tables.id_column import END_BYTE, Bytes, IdColumn
from mme.online.tables.state import NONE, Numbers

Words = NDArray[np.uint64]
Slots = NDArray[np.uint32]

# For fewer ids than this, a dict alone is faster.
_WORTHWHILE_IDS: Final = 100
_WORDS_PER_SLOT: Final = 2
_BYTES_PER_SLOT: Final = 4 + 8 * _WORDS_PER_SLOT
# An id that finds no free slot within this many is left to the dict, so no choice of ids can slow it down.
_MOST_PROBES: Final = 8


class StationIndex:
    """The numbers of a network's stations. It never changes, so threads can share it."""

    def __init__(self, costs: CostMatrix) -> None:
        self._costs = costs
        ids = IdColumn.of(costs.stations)
        self._slots = np.zeros(16 * len(ids), np.uint32)
        self._entries = np.zeros(len(ids.text) + 2 * len(ids), np.uint64)
        numbers = np.arange(len(ids), dtype=np.int32)
        _add(self._slots, self._entries, 1, ids.array, numbers, len(ids))

    def numbers(self, stations: Sequence[str]) -> Numbers | list[int]:
        """Return and raise as `CostMatrix.numbers` does."""
        if type(stations) is IdColumn:
            numbers, missing, _ = _find(self._slots, self._entries, stations.array, len(stations))
            if not len(missing):
                return numbers
        return self._costs.numbers(stations)


class ContentIndex:
    """A cache of at most `most_bytes` in front of a dict that gives every id a number, counting up.

    It holds the ids that were asked for again, and starts afresh when it is full.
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
        numbers, missing, text = _find(self._slots, self._entries, IdColumn.of(ids).array, len(ids))
        if len(missing):
            known = len(self._numbering)
            others = IdColumn(text.tobytes(), len(missing))
            numbers[missing] = found = self._look_up(others)
            self._end, added = _add(self._slots, self._entries, self._end, others.array, found, known)
            self._count += added
            self._below = known
            if self._end == NONE or 2 * self._count > len(self._slots):
                self._start(self._size)
        return numbers

    def forget_from(self, number: int) -> None:
        """Note that this number and the higher ones have been taken back."""
        if number < self._below:
            self._start(0)

    def _start(self, slots: int) -> None:
        self._slots = np.zeros(max(slots, 1), np.uint32)
        self._entries = np.zeros(max(slots * _WORDS_PER_SLOT, 1), np.uint64)
        self._end = 1
        self._count = 0
        # Every number in the index is below this one.
        self._below = 0

    def _look_up(self, ids: Sequence[str]) -> Numbers:
        return np.fromiter(map(self._numbering.__getitem__, ids), np.int32, len(ids))


@compiled
def _as_words(text: Bytes, rows: int, slots: int) -> tuple[Words, Ints, Ints, Ints]:
    """Returns the ids as words, where each id starts in those and in the text, and the first slot of each.

    An id's words include its end mark, so two ids have the same words only if they are the same.
    """
    words = np.empty(len(text) // 8 + rows, np.uint64)
    starts = np.zeros(rows + 1, np.int64)
    text_starts = np.zeros(rows + 1, np.int64)
    homes = np.empty(rows, np.int64)
    place = end = 0
    for row in range(rows):
        mixed = np.uint64(0)
        byte = 0
        while byte != END_BYTE:
            word = np.uint64(0)
            for shift in range(0, 64, 8):
                byte = wide(text[place])
                word |= np.uint64(byte) << np.uint64(shift)
                place += 1
                if byte == END_BYTE:
                    break
            words[end] = word
            end += 1
            mixed = (mixed ^ mixed >> np.uint64(32) ^ word) * np.uint64(0x9E3779B97F4A7C15)
        starts[row + 1] = end
        text_starts[row + 1] = place
        homes[row] = (mixed >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32)
    return words, starts, text_starts, homes


@compiled
def _find(slots: Slots, entries: Words, text: Bytes, rows: int) -> tuple[Numbers, Ints, Bytes]:
    """Returns each id's number, the rows of the ids that were not found, and the text of just those."""
    words, starts, text_starts, homes = _as_words(text, rows, len(slots))
    numbers = np.empty(rows, np.int32)
    # This short loop has many loads under way at once, and leaves the entries in the processor's cache.
    for row in range(rows):
        numbers[row] = entries[slots[homes[row]]]
    missing = np.empty(rows, np.int64)
    missing_text = np.empty(len(text), np.uint8)
    count = end = 0
    for row in range(rows):
        length = starts[row + 1] - starts[row]
        found = False
        for slot in range(homes[row], min(homes[row] + _MOST_PROBES, len(slots))):
            entry = wide(slots[slot])
            if not entry:
                break
            header = wide(entries[entry])
            found = header >> 32 == length
            for word in range(length if found else 0):
                found &= entries[entry + 1 + word] == words[starts[row] + word]
            if found:
                numbers[row] = header & 0xFFFFFFFF
                break
        if not found:
            missing[count] = row
            count += 1
            for place in range(text_starts[row], text_starts[row + 1]):
                missing_text[end] = text[place]
                end += 1
    return numbers, missing[:count], missing_text[:end]


@compiled
def _add(
    slots: Slots, entries: Words, end: int, text: Bytes, numbers: Numbers, below: int
) -> tuple[int, int]:
    """Add the ids whose numbers are below that one.

    Returns where the entries now end, or NONE if they did not all fit, and how many were added.
    """
    words, starts, _, homes = _as_words(text, len(numbers), len(slots))
    added = 0
    for row in range(len(numbers)):
        if numbers[row] >= below:
            continue
        length = starts[row + 1] - starts[row]
        if end + 1 + length > len(entries):
            return NONE, added
        header = np.uint64(length << 32 | numbers[row])
        for slot in range(homes[row], min(homes[row] + _MOST_PROBES, len(slots))):
            if not slots[slot]:
                slots[slot] = end
                entries[end] = header
                for word in range(length):
                    entries[end + 1 + word] = words[starts[row] + word]
                end += 1 + length
                added += 1
            if entries[slots[slot]] == header:
                break
    return end, added
