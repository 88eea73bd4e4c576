"""The tables of every content in one period: they number contents, grow, and roll back."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mme.model import FAR, Network, Terms
from mme.model.values import Floats
from mme.online.tables import state
from mme.online.tables.arrays import with_room
from mme.online.tables.bulk_changes import save_cells
from mme.online.tables.cells import cells_of, unlink
from mme.online.tables.disks import LEAST_ROOM, list_copies
from mme.online.tables.id_index import ContentIndex
from mme.online.tables.needs import Needs
from mme.online.tables.potentials import forget_rows
from mme.online.tables.prices import UNPRICED, PriceTable
from mme.online.tables.state import NEVER, NONE, SIZE_KNOWN, UNCACHEABLE, Flags, Numbers, Records, State

#: The fields of the head that are stored. The rest follow from the network, or say how full an array is.
STORED_HEAD: Final = (
    *("local", "neighbour", "origin", "start", "now", "disturbed"),
    *("evictions", "releases", "uses", "closed", "end", "anchor", "detailed", "own_times"),
)
# The index of ids may take this many times less memory than the dense rows.
_INDEX_SHARE: Final = 16
_UNDO_LOG: Final = ("touched", "cells_before", "details_before", "cell_notes_before")


class _Numbering(dict[str, int]):
    """Gives an id the next number when it is first looked up."""

    def __init__(self) -> None:
        self.ids: list[str] = []

    def __missing__(self, key: str) -> int:
        number = self[key] = len(self.ids)
        self.ids.append(key)
        return number


@dataclass
class Savepoint:
    """What the tables were when a transaction began. The cells that it changed are in the undo log."""

    contents: int
    head: Records
    up: Flags
    shared: Floats
    described: list[tuple[Numbers, Records]] = field(default_factory=list)
    """Contents whose terms or flags changed, and their records before each change."""
    noted: list[tuple[Numbers, Floats]] = field(default_factory=list)
    """Contents whose notes may have changed, and those notes before each change."""


class Tables:
    """Owns the `State` of a network with a policy's `needs`. Dense rows take at most `cache_bytes`."""

    def __init__(self, network: Network, needs: Needs, prices: PriceTable, cache_bytes: int) -> None:
        self.network: Final = network
        self.needs: Final = needs
        self.prices: Final = prices
        self.costs: Final = prices.costs
        self.cache_bytes: Final = cache_bytes
        self.numbering: Final = _Numbering()
        self.ids: Final = self.numbering.ids
        self.id_characters = 0
        self._index = ContentIndex(self.numbering, cache_bytes // _INDEX_SHARE)
        self.state = _empty_state(needs, prices)
        self.has_capacities: Final = bool((prices.capacity != NEVER).any())
        self.head: Final = self.state.head[0]
        self.head["saved"] = NONE
        self.head["rows"] = 1
        self.head["start"] = np.nan
        self.head["horizon"] = network.period_seconds or 0
        self.head["seed"] = network.seed
        self.head["bill_fills"] = network.bill_fills
        self.head["variant"] = needs.variant
        self.head["potentials"] = needs.potentials
        self.head["sampled"] = needs.sampled
        self.head["detailed"] = any(
            (network.renew, network.bill_fills, self.has_capacities, needs.cell_notes)
        )
        self.savepoint: Savepoint | None = None
        self._row_bytes = self.costs.origin * (8 + state.PLACE.itemsize)
        self._most_rows = max(2, cache_bytes // self._row_bytes)
        self._most_saved = 0

    def successor(self, contents: Numbers) -> "Tables":
        """Empty tables for the same network, into which those contents will be copied."""
        needed = len(np.unique(self.state.contents["terms"][contents]))
        mostly_needed = len(self.prices.terms) <= 2 * needed + 100
        prices = self.prices if mostly_needed else PriceTable(self.costs)
        return Tables(self.network, self.needs, prices, self.cache_bytes)

    @property
    def cells(self) -> Records:
        """The cells that are in use."""
        return self.state.cells[: self.head["cells"]]

    @property
    def contents(self) -> Records:
        """The records of the contents that have a number."""
        return self.state.contents[: len(self.ids)]

    @property
    def disturbed(self) -> bool:
        """Whether something has happened in this period that the guarantee does not cover."""
        return bool(self.head["disturbed"])

    @disturbed.setter
    def disturbed(self, disturbed: bool) -> None:
        self.head["disturbed"] = disturbed

    @property
    def nbytes(self) -> int:
        """The memory of the arrays, less the cost matrix and the pages that were never written."""
        s = self.state
        unused = (len(s.rows) - int(self.head["rows"])) * (self._row_bytes + state.ROW.itemsize)
        unused += s.slots[self.head["slots"] :].nbytes
        unused += sum([getattr(s, name)[self._most_saved :].nbytes for name in _UNDO_LOG])
        return sum([array.nbytes for array in s]) + self._index.nbytes - s.distance.nbytes - unused

    def cells_of(self, contents: ArrayLike) -> Numbers:
        """The numbers of the cells of some distinct contents."""
        return cells_of(self.state, np.ascontiguousarray(contents, np.int32))

    def numbers(self, contents: Sequence[str]) -> Numbers:
        """The contents' numbers. New ones are given empty tables."""
        known = len(self.ids)
        numbers = self._index.numbers(contents)
        if (count := len(self.ids)) > known:
            self._grow(count, "contents", "notes")
            if len(self.state.rows) < min(count + 1, self._most_rows):
                # Rows cost nothing until they are used, and are dear to copy, so they grow in long strides.
                rows = min(8 * count, self._most_rows)
                self._grow(rows, "rows", "potentials", "places", used=self.head["rows"], most=self._most_rows)
            ids = self.ids[known:]
            self.id_characters += sum(map(len, ids))
            prices = UNPRICED if self.network.measured else self.state.terms["prices"][0]
            new = self.state.contents[known:count]
            new[:] = (NONE, NONE, 0, prices, 0, 0, 0, 0)
            new["key"] = list(map(zlib.crc32, map(str.encode, ids)))
        return numbers

    def terms(self, content: int) -> Terms:
        """The terms of the content with that number."""
        return self.prices.terms[int(self.state.contents["terms"][content])]

    def describe(self, contents: Numbers, **fields: ArrayLike) -> None:
        """Set `terms` (by number), `flags` or `next_size` of distinct contents. Disks may overflow."""
        prices = self.prices
        self.state = self.state._replace(price=prices.price, fraction=prices.fraction, terms=prices.records)
        records = self.state.contents
        if self.savepoint:
            self.savepoint.described.append((contents, records[contents]))
        copies = self.cells_of(contents if self.has_capacities else ())
        self.list_copies(copies, listed=False)
        for name, values in fields.items():
            records[name][contents] = values
        terms, flags = prices.records[records["terms"][contents]], records["flags"][contents]
        unpriced = (flags & UNCACHEABLE != 0) | (self.network.measured & (flags & SIZE_KNOWN == 0))
        records["prices"][contents] = np.where(unpriced, UNPRICED, terms["prices"])
        records["log_size"][contents] = terms["log_size"]
        self.list_copies(copies, listed=True)
        forget_rows(self.state, contents)

    def prepare(self, contents: Numbers, cells: int) -> State:
        """The state, with room for a kernel that changes the notes of `contents` and up to that many cells.

        Where cells have details, the kernel may also evict any number of copies.
        """
        head = self.head
        self.reserve_cells(head["cells"] + min(cells, len(self.ids) * len(self.state.up)))
        detailed = head["detailed"]
        if detailed:
            head["evicted"] = 0
            self._grow(head["copies"] + cells, "evicted", used=0)
            self._grow(cells, "planned", used=0)
            self.state.planned[:cells] = False
            self._reserve_slots(cells)
        if self.savepoint:
            saved = head["saved"]
            # A cell with details is saved only once in a transaction.
            entries = saved + (len(self.state.cells) if detailed else cells)
            for name in _UNDO_LOG if detailed else _UNDO_LOG[:2]:
                self._grow(entries, name, used=saved)
            if self.needs.notes:
                self.savepoint.noted.append((contents, self.state.notes[contents]))
        return self.state

    def reserve_cells(self, count: int) -> None:
        """Make room for that many cells in all."""
        self._grow(count, "cells")
        if self.head["detailed"]:
            self._grow(len(self.state.cells), "details", "cell_notes")

    def open_cells(self, cells: Numbers) -> State:
        """The state, ready for Python to change these cells and their contents' notes, but not `holds`."""
        s = self.prepare(self.state.cells["content"][cells], len(cells))
        save_cells(s, cells)
        return s

    def list_copies(self, cells: Numbers, *, listed: bool) -> None:
        """Add these distinct cells' copies to their disks, or take them off while the cells are rewritten."""
        if self.has_capacities:
            self._reserve_slots(len(cells))
            list_copies(self.state, cells, listed)

    def set_up(self, up: Flags) -> None:
        """Say which stations are up."""
        changed = up != self.state.up
        if changed.any():
            self.state.up[:] = up
            cells = self.cells
            forget_rows(self.state, cells["content"][cells["holds"] & changed[cells["station"]]])

    def begin(self) -> None:
        """Start a transaction."""
        s = self.state
        self.savepoint = Savepoint(
            len(self.ids), np.frombuffer(s.head.tobytes(), state.HEAD), s.up.copy(), s.shared.copy()
        )
        self.head["saved"] = 0
        self.head["transaction"] += 1

    def commit(self) -> None:
        """Keep what the transaction changed."""
        self._most_saved = max(self._most_saved, int(self.head["saved"]))
        self.savepoint = None
        self.head["saved"] = NONE

    def rollback(self) -> None:
        """Undo what the transaction changed."""
        point, saved = self.savepoint, self.head["saved"]
        assert point
        self.commit()
        self._restore_cells(saved, point.head["cells"][0])
        for contents, before in reversed(point.described):
            self.describe(
                contents, terms=before["terms"], flags=before["flags"], next_size=before["next_size"]
            )
        for contents, notes in reversed(point.noted):
            self.state.notes[contents] = notes
        self.state.shared[:] = point.shared
        forget_rows(self.state, np.arange(point.contents, len(self.ids), dtype=np.int32))
        self._index.forget_from(point.contents)
        while len(self.ids) > point.contents:
            self.id_characters -= len(self.ids[-1])
            del self.numbering[self.ids.pop()]
        self.set_up(point.up)
        for name in STORED_HEAD:
            self.head[name] = point.head[name][0]

    def _restore_cells(self, saved: int, count: int) -> None:
        """Put back the first `saved` entries of the undo log, and leave only `count` cells."""
        touched, first = np.unique(self.state.touched[:saved], return_index=True)
        self.list_copies(touched, listed=False)
        s = self.state
        forget_rows(s, s.cells["content"][touched])
        arrays: list[tuple[NDArray[Any], NDArray[Any]]] = [(s.cells, s.cells_before)]
        if self.head["detailed"]:
            arrays += [(s.details, s.details_before), (s.cell_notes, s.cell_notes_before)]
        new = slice(count, self.head["cells"])
        unlink(s, count)
        for array, before in arrays:
            array[touched] = before[first]
            array[new] = 0
        self.list_copies(touched, listed=True)

    def _reserve_slots(self, copies: int) -> None:
        # A list doubles whenever it moves, so all its moves together take under four times its final length.
        if self.has_capacities:
            head = self.head
            more = 4 * (head["copies"] + copies) + LEAST_ROOM * len(self.state.up)
            self._grow(head["slots"] + more, "slots", used=head["slots"])

    def _grow(self, rows: int, *names: str, used: int | None = None, most: int | None = None) -> None:
        """Give equally long arrays at least that many rows. Only the `used` ones are copied."""
        if len(getattr(self.state, names[0])) < rows:
            grown = {name: with_room(getattr(self.state, name), rows, used, most) for name in names}
            self.state = self.state._replace(**grown)


def _empty_state(needs: Needs, prices: PriceTable) -> State:
    distance = prices.costs.distance
    stations = len(distance)
    # Just below FAR, every holder that can be reached at all is preferred.
    to_origin = np.full(stations, FAR - 1) if needs.prefers_holders else distance[:, -1].copy()
    if not needs.collaborative:
        distance = np.full_like(distance, FAR)
        np.fill_diagonal(distance, 0)
        distance[:, -1] = to_origin
    disks = np.zeros(stations, state.DISK)
    disks["capacity"] = prices.capacity
    return State(
        distance=distance,
        to_origin=to_origin,
        up=np.ones(stations, np.bool_),
        price=prices.price,
        fraction=prices.fraction,
        terms=prices.records,
        head=np.zeros(1, state.HEAD),
        contents=np.zeros(0, state.CONTENT),
        cells=np.zeros(0, state.CELL),
        details=np.zeros(0, state.DETAIL),
        disks=disks,
        slots=np.zeros(0, np.int32),
        notes=np.zeros((0, needs.notes)),
        cell_notes=np.zeros((0, needs.cell_notes)),
        shared=np.zeros(needs.shared + stations * needs.shared_per_station),
        scratch=np.zeros(stations * needs.scratch_per_station),
        holders=np.zeros(stations, np.int32),
        rows=np.array([(NONE, 0, -1)], state.ROW),
        potentials=np.zeros((1, stations), np.int64),
        places=np.zeros((1, stations), state.PLACE),
        evicted=np.zeros(0, state.EVICTION),
        planned=np.zeros(0, np.bool_),
        touched=np.zeros(0, np.int32),
        cells_before=np.zeros(0, state.CELL),
        details_before=np.zeros(0, state.DETAIL),
        cell_notes_before=np.zeros((0, needs.cell_notes)),
    )
