"""Who paid what, summed exactly from a copy of the cells."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import NDArray

from mme.model import Charges, Demand
from mme.model.money import EXACT, ZERO
from mme.model.values import Ints
from mme.online.tables.prices import PriceTable
from mme.online.tables.state import CARRY, Numbers, Records

By = Literal["provider", "station", "content"]
Bill = dict[str, Charges]

GROUPINGS: Final[tuple[By, ...]] = ("provider", "station", "content")


@dataclass(frozen=True)
class Accounts:
    """A copy that later requests do not change, so it can be summed on another thread.

    A station's row has the attrition of its own requests and the price of its own copies.
    """

    stations: Sequence[str]
    contents: Sequence[str]
    prices: PriceTable
    cells: Records
    terms: Numbers
    """For each cell."""
    carried: Mapping[By, Bill]
    """What was billed under earlier topologies of this period, at their prices."""

    def total(self) -> Charges:
        present = self._charges(np.zeros(len(self.cells), np.int64)).values()
        return sum([*present, *self.carried["provider"].values()], Charges())

    def bill(self, by: By) -> Bill:
        names = self.stations if by == "station" else self.contents
        if by == "provider":
            names = [terms.provider for terms in self.prices.terms]
        groups = self.terms if by == "provider" else self.cells[by]
        rows = ((names[group], charges) for group, charges in self._charges(groups.astype(np.int64)).items())
        return add_up([*self.carried[by].items(), *rows])

    def demand(self) -> Demand:
        terms = np.zeros(len(self.contents), np.int32)
        terms[self.cells["content"]] = self.terms
        columns = (self.cells[name].astype(np.int64) for name in ("content", "station", "demand"))
        return Demand.from_numbers(self.contents, [self.prices.terms[n] for n in terms.tolist()], *columns)

    def _charges(self, groups: Ints) -> dict[int, Charges]:
        """Cells with equal terms are summed as integers first, so that few decimals are multiplied."""
        cells, kinds, width = self.cells, len(self.prices.terms), len(self.stations)
        keys = groups * kinds + self.terms
        sums: dict[int, list[Any]] = {}
        halves = cells["low"] >> 31, cells["low"] & (2**31 - 1)  # each can be summed in 64 bits
        for key, demand, high, upper, lower in _sums(keys, cells["demand"], cells["high"], *halves):
            row = sums.setdefault(key // kinds, [0, ZERO, ZERO])
            row[0] += demand
            row[2] = EXACT.fma(self.prices.rate(key % kinds), high * CARRY + (upper << 31) + lower, row[2])
        bought = np.flatnonzero(cells["copies"])
        for key, copies in _sums(keys[bought] * width + cells["station"][bought], cells["copies"][bought]):
            row = sums[key // width // kinds]
            row[1] = EXACT.fma(self.prices.copy_cost(key // width % kinds, key % width), copies, row[1])
        return {group: Charges(*row) for group, row in sums.items()}


def add_up(rows: Iterable[tuple[str, Charges]]) -> Bill:
    bill: Bill = {}
    for name, charges in rows:
        bill[name] = bill[name] + charges if name in bill else charges
    return bill


def dump_bill(bill: Bill) -> dict[str, tuple[int, str, str]]:
    return {name: (row.requests, str(row.caching), str(row.attrition)) for name, row in bill.items()}


def load_bill(rows: Mapping[str, tuple[int, str, str]]) -> Bill:
    return {name: Charges(count, Decimal(a), Decimal(b)) for name, (count, a, b) in rows.items()}


def _sums(keys: Ints, *columns: NDArray[Any]) -> Iterator[tuple[int, ...]]:
    """(key, the sum of each column) for each distinct key."""
    if keys.max(initial=0) < len(keys):  # dense enough to need no sorting
        present = np.bincount(keys) > 0
        distinct, slots = np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
    else:
        distinct, slots = np.unique(keys, return_inverse=True)
    totals = np.zeros((len(columns), len(distinct)), np.int64)
    for total, column in zip(totals, columns, strict=True):
        np.add.at(total, slots, column.astype(np.int64))
    return zip(distinct.tolist(), *totals.tolist(), strict=True)
