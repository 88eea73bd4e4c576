"""The tables of every content, and transactions on them.

A transaction's changes are facts: the new values of what it touched. Applying them needs no policy, so a
later version of a policy cannot change the past. All the tables are the changes since they were empty.
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme.model import DEFAULT_TERMS, FAR, CostMatrix, Terms
from mme.model.values import Floats
from mme.online.tables.arrays import with_room
from mme.online.tables.cells import link, unlink
from mme.online.tables.potentials import forget_rows
from mme.online.tables.prices import PriceTable
from mme.online.tables.state import CELL, CONTENT, HEAD, NONE, PLACE, ROW, Numbers, Records, State

Facts = dict[str, Any]

_CELL_FACTS: Final = ("content", "station", "misses", "demand", "low", "high", "copies", "holds")
_HEAD_FACTS: Final = ("local", "neighbour", "origin", "start", "now")
_RAW_CELL: Final = np.dtype((np.void, CELL.itemsize))


class _Numbering(dict[str, int]):
    """Gives an id the next number when it is first looked up."""

    def __init__(self) -> None:
        self.ids: list[str] = []

    def __missing__(self, key: str) -> int:
        number = self[key] = len(self.ids)
        self.ids.append(key)
        return number


@dataclass
class _Savepoint:
    contents: int
    head: Records
    up: NDArray[np.bool_]
    shared: Floats
    disturbed: bool
    terms: dict[int, Terms] = field(default_factory=dict)
    notes: list[tuple[Numbers, Floats]] = field(default_factory=list)


class Tables:
    def __init__(self, costs: CostMatrix, *, notes: int, shared: int, cache_bytes: int) -> None:
        stations = costs.origin
        self.numbering: Final = _Numbering()
        self.ids: Final = self.numbering.ids
        self.prices: Final = PriceTable(costs)
        self.prices.price_row(DEFAULT_TERMS)
        #: Whether a failure, a purge or a change of topology has voided the guarantee.
        self.disturbed = False
        self.id_characters = 0
        self.state = State(
            distance=costs.distance,
            to_origin=costs.distance[:, -1].copy(),
            up=np.ones(stations, np.bool_),
            price=self.prices.price,
            fraction=self.prices.fraction,
            head=np.zeros(1, HEAD),
            contents=np.zeros(0, CONTENT),
            cells=np.zeros(0, CELL),
            notes=np.zeros((0, notes)),
            shared=np.zeros(shared),
            scratch=np.zeros(stations),
            rows=np.array([(NONE, 0, -1)], ROW),
            potentials=np.zeros((1, stations), np.int64),
            places=np.zeros((1, stations), PLACE),
            touched=np.zeros(0, np.int32),
            before=np.zeros(0, CELL),
        )
        self.head: Final = self.state.head[0]
        self.head["saved"], self.head["start"], self.head["rows"] = NONE, np.nan, 1
        self._row_bytes = stations * (8 + PLACE.itemsize)
        self._most_rows = max(2, cache_bytes // self._row_bytes)
        self._savepoint: _Savepoint | None = None

    def isolate_stations(self) -> None:
        """Let each station reach only itself and the origin. For empty tables."""
        distance = np.full_like(self.state.distance, FAR)
        np.fill_diagonal(distance, 0)
        distance[:, -1] = self.state.to_origin
        self.state = self.state._replace(distance=distance)

    @property
    def cells(self) -> Records:
        return self.state.cells[: self.head["cells"]]

    @property
    def nbytes(self) -> int:
        """Of the arrays, without the cost matrix, and without the dense rows that were never used."""
        unused = (len(self.state.rows) - int(self.head["rows"])) * (self._row_bytes + ROW.itemsize)
        return sum(array.nbytes for array in self.state) - self.state.distance.nbytes - unused

    def take_cells(self, numbers: Numbers) -> Records:
        """A copy of some cells. As raw bytes it is several times faster than field by field."""
        return self.state.cells.view(_RAW_CELL).take(numbers).view(CELL)

    def numbers(self, contents: Sequence[str]) -> Numbers:
        """The contents' numbers. New ones are given empty tables."""
        known = len(self.ids)
        numbers = np.fromiter(map(self.numbering.__getitem__, contents), np.int32, len(contents))
        if (count := len(self.ids)) > known:
            self._grow(count, "contents", "notes")
            if len(self.state.rows) < min(count + 1, self._most_rows):
                # Rows cost nothing until they are used, and are dear to copy, so they grow in long strides.
                self._grow(8 * count, "rows", "potentials", "places", most=self._most_rows)
            new = self.state.contents[known:count]
            new[:] = (NONE, NONE, 0, 0, 0, 0)
            self.id_characters += sum(map(len, self.ids[known:]))
            new["key"] = [zlib.crc32(content.encode()) for content in self.ids[known:]]
        return numbers

    def terms(self, content: int) -> Terms:
        return self.prices.terms[int(self.state.contents["terms"][content])]

    def set_terms(self, contents: Numbers, terms: Sequence[Terms]) -> None:
        if self._savepoint:
            for content in contents.tolist():
                self._savepoint.terms.setdefault(content, self.terms(content))
        self.state.contents["terms"][contents] = [self.prices.number(each) for each in terms]
        self.state.contents["prices"][contents] = [self.prices.price_row(each) for each in terms]
        self.state.contents["log_size"][contents] = [math.log(each.size) for each in terms]
        self.state = self.state._replace(price=self.prices.price, fraction=self.prices.fraction)

    def prepare(self, contents: Numbers, cells: int) -> State:
        """The state for a kernel that changes the notes of `contents` and up to that many cells."""
        self._grow(self.head["cells"] + min(cells, len(self.ids) * len(self.state.up)), "cells")
        if self._savepoint:
            self._grow(self.head["saved"] + cells, "touched", "before")
            if self.state.notes.shape[1]:
                self._savepoint.notes.append((contents, self.state.notes[contents]))
        return self.state

    def edit_cells(self, numbers: Numbers, **values: int) -> None:
        before = self.take_cells(numbers)
        s = self.prepare(before["content"].copy(), len(numbers))
        if self._savepoint:
            log = slice(self.head["saved"], self.head["saved"] + len(numbers))
            s.touched[log], s.before[log], self.head["saved"] = numbers, before, log.stop
        for name, value in values.items():
            s.cells[name][numbers] = value
        forget_rows(s, before["content"].copy())

    def set_up(self, up: NDArray[np.bool_]) -> None:
        changed = up != self.state.up
        if changed.any():
            self.state.up[:] = up
            cells = self.cells
            forget_rows(self.state, cells["content"][cells["holds"] & changed[cells["station"]]])

    def begin(self) -> None:
        s = self.state
        self._savepoint = _Savepoint(
            len(self.ids), s.head.copy(), s.up.copy(), s.shared.copy(), self.disturbed
        )
        self.head["saved"] = 0

    def commit(self) -> None:
        self._savepoint = None
        self.head["saved"] = NONE

    def rollback(self) -> None:
        assert self._savepoint
        point, saved, s = self._savepoint, self.head["saved"], self.state
        self.commit()
        forget_rows(s, s.before["content"][:saved].copy())
        touched, first = np.unique(s.touched[:saved], return_index=True)
        s.cells[touched] = s.before[first]
        dropped = slice(point.head["cells"][0], self.head["cells"])
        unlink(s, dropped.start)
        s.cells[dropped] = 0
        for contents, notes in reversed(point.notes):
            s.notes[contents] = notes
        s.shared[:] = point.shared
        self.set_terms(np.array(list(point.terms), np.int32), list(point.terms.values()))
        forget_rows(s, np.arange(point.contents, len(self.ids), dtype=np.int32))
        while len(self.ids) > point.contents:
            self.id_characters -= len(self.ids[-1])
            del self.numbering[self.ids.pop()]
        self.set_up(point.up)
        self.disturbed = point.disturbed
        for name in _HEAD_FACTS:
            self.head[name] = point.head[name][0]

    def changes(self) -> Facts:
        """What the open transaction has changed."""
        point, s = self._savepoint, self.state
        assert point
        noted = [contents for contents, _ in point.notes]
        return self._facts(
            point.contents,
            list(point.terms),
            _distinct(s.touched[: self.head["saved"]]),
            _distinct(np.concatenate(noted)) if noted else np.zeros(0, np.int32),
            np.flatnonzero(s.shared != point.shared),
        )

    def image(self) -> Facts:
        """Everything, as the changes to empty tables."""
        s, count = self.state, len(self.ids)
        return self._facts(
            0,
            np.flatnonzero(s.contents["terms"][:count]).tolist(),
            np.arange(self.head["cells"], dtype=np.int32),
            np.flatnonzero(s.notes[:count].any(axis=1)),
            np.flatnonzero(s.shared),
        )

    def apply(self, facts: Facts) -> None:
        self.numbers(facts["ids"])
        if terms := facts.get("terms"):
            self.set_terms(np.array([row[0] for row in terms], np.int32), [_terms(*row[1:]) for row in terms])
        numbers = facts["cells"]["number"].astype(np.int32)
        end = max(self.head["cells"], int(numbers.max(initial=NONE)) + 1)
        self._grow(end, "cells")
        s = self.state
        for name in _CELL_FACTS:
            s.cells[name][numbers] = facts["cells"][name]
        link(s, end)
        forget_rows(s, facts["cells"]["content"].astype(np.int32))
        for array, name in ((s.notes, "notes"), (s.shared, "shared")):
            if name in facts:
                index, values = facts[name]
                array[index] = values.reshape(-1, *array.shape[1:])
        up = np.ones_like(s.up)
        up[facts["down"]] = False
        self.set_up(up)
        self.disturbed = facts["disturbed"]
        for name in _HEAD_FACTS:
            self.head[name] = facts[name]

    def _facts(
        self, known: int, terms: Iterable[int], numbers: Numbers, notes: NDArray[Any], shared: NDArray[Any]
    ) -> Facts:
        s, cells = self.state, self.take_cells(numbers)
        facts: Facts = {
            "ids": self.ids[known:],
            "cells": {"number": numbers} | {name: cells[name] for name in _CELL_FACTS},
            "down": np.flatnonzero(~s.up),
            "disturbed": self.disturbed,
        } | {name: self.head[name].item() for name in _HEAD_FACTS}
        if terms:
            facts["terms"] = [(content, *_terms_row(self.terms(content))) for content in terms]
        if len(notes):
            facts["notes"] = (notes, s.notes[notes].ravel())
        if len(shared):
            facts["shared"] = (shared, s.shared[shared])
        return facts

    def _grow(self, rows: int, *names: str, most: int | None = None) -> None:
        if len(getattr(self.state, names[0])) < (rows if most is None else min(rows, most)):
            used = None if most is None else int(self.head["rows"])
            grown = {name: with_room(getattr(self.state, name)[:used], rows, most) for name in names}
            self.state = self.state._replace(**grown)


def _distinct(numbers: Numbers) -> Numbers:
    """np.unique, without its overhead on a small array."""
    numbers = np.sort(numbers)
    keep = np.ones(len(numbers), np.bool_)
    np.not_equal(numbers[1:], numbers[:-1], out=keep[1:])
    return numbers[keep]


def _terms_row(terms: Terms) -> tuple[object, ...]:
    costs = [(station, None if cost is None else str(cost)) for station, cost in terms.caching_costs]
    return str(terms.size), terms.provider, str(terms.attrition_weight), costs


def _terms(size: str, provider: str, weight: str, costs: list[tuple[str, str | None]]) -> Terms:
    own = tuple((station, None if cost is None else Decimal(cost)) for station, cost in costs)
    return Terms(Decimal(size), provider, Decimal(weight), own)
