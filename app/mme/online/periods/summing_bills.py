"""Who paid what, summed exactly from a copy of the cells."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import NDArray

from mme.model import DEFAULT_TERMS, Charges, CostMatrix, Demand
from mme.model.money import EXACT, ZERO
from mme.model.tariff import Tariff
from mme.model.values import Ints
from mme.online.tables.arrays import take_records
from mme.online.tables.facts import FILL_FIELDS, Facts, terms_as_text, terms_from_text
from mme.online.tables.state import CARRY, CELL, DETAIL, Numbers, Records
from mme.online.tables.tables import Tables

By = Literal["provider", "station", "content"]
Bill = dict[str, Charges]

GROUPINGS: Final[tuple[By, ...]] = ("provider", "station", "content")
_BILLED_FIELDS: Final = ("content", "station", "demand", "low", "high", "copies")


@dataclass(frozen=True)
class Accounts:
    """A copy that later requests do not change, so it can be summed on another thread.

    A station's row has the attrition of its own requests and the price of its own copies.
    """

    contents: Sequence[str]
    tariff: Tariff
    cells: Records
    details: Records | None
    terms: Numbers
    """For each cell."""
    carried: Mapping[By, Bill]
    """The money that is in no cell: that of earlier topologies in this period, and of forgotten contents."""
    forgotten: Charges
    """What forgotten contents were billed. It is in `total`, but not in `demand` or the bill by content."""

    def total(self) -> Charges:
        """The whole bill."""
        present = self._charges(np.zeros(len(self.cells), np.int64)).values()
        return sum([*present, *self.carried["provider"].values()], Charges())

    def bill(self, by: By) -> Bill:
        """A row for each provider, station or content that has had a request or a copy."""
        names = self.tariff.costs.stations if by == "station" else self.contents
        if by == "provider":
            names = [terms.provider for terms in self.tariff.terms]
        groups = self.terms if by == "provider" else self.cells[by]
        rows = ((names[group], charges) for group, charges in self._charges(groups.astype(np.int64)).items())
        return add_up([*self.carried[by].items(), *rows])

    def demand(self) -> Demand:
        """How often each station asked for each content."""
        terms = np.zeros(len(self.contents), np.int32)
        terms[self.cells["content"]] = self.terms
        columns = (self.cells[name].astype(np.int64) for name in ("content", "station", "demand"))
        return Demand.from_numbers(self.contents, [self.tariff.terms[n] for n in terms.tolist()], *columns)

    def image(self) -> Facts:
        """The accounts as plain data, for `from_image`. It leaves out what no bill or demand needs."""
        kinds, kind = np.unique(self.terms, return_inverse=True)
        details = self.details
        return dump_carried(self.carried, self.forgotten) | {
            "ids": list(self.contents),
            "kinds": [terms_as_text(self.tariff.terms[number]) for number in kinds.tolist()],
            "kind": kind,
            "cells": {name: self.cells[name] for name in _BILLED_FIELDS},
            "details": None
            if details is None
            else {name: details[name] for name in ("planned", *FILL_FIELDS)},
        }

    @classmethod
    def from_image(cls, image: Facts, costs: CostMatrix) -> "Accounts":
        """The accounts that `image` returned, of a network with those costs."""

        def records(columns: Mapping[str, NDArray[Any]], layout: np.dtype[Any]) -> Records:
            filled = np.zeros(len(image["kind"]), layout)
            for name, column in columns.items():
                filled[name] = column
            return filled

        tariff = Tariff(costs, [terms_from_text(*row) for row in image["kinds"]] or [DEFAULT_TERMS])
        details = records(image["details"], DETAIL) if image["details"] else None
        terms = image["kind"].astype(np.int32)
        return cls(image["ids"], tariff, records(image["cells"], CELL), details, terms, *load_carried(image))

    def _charges(self, groups: Ints) -> dict[int, Charges]:
        """Cells with equal terms are summed as integers first, so that few decimals are multiplied."""
        cells, details, tariff = self.cells, self.details, self.tariff
        kinds, width = len(tariff.terms), len(tariff.costs.stations)
        keys = groups * kinds + self.terms
        # For each group: the fields of its `Charges`, in their order.
        sums: defaultdict[int, list[Any]] = defaultdict(lambda: [0, ZERO, ZERO, ZERO, ZERO])
        for key, demand, *distance in _sums(keys, cells["demand"], *_parts(cells, "")):
            if demand or any(distance):
                row = sums[key // kinds]
                row[0] += demand
                row[2] = EXACT.fma(tariff.rate(key % kinds), _whole(*distance), row[2])

        bought = np.flatnonzero(cells["copies"])
        columns = [cells["copies"][bought]]
        if details is not None:
            details = take_records(details, bought)
            columns += [details["planned"], *_parts(details, "fill_"), *_parts(details, "planned_fill_")]
        for key, copies, *more in _sums(keys[bought] * width + cells["station"][bought], *columns):
            row, terms = sums[key // width // kinds], key // width % kinds
            price = tariff.copy_cost(terms, key % width)
            row[1] = EXACT.fma(price, copies, row[1])
            if any(more):
                rate = tariff.rate(terms)
                fills = EXACT.multiply(rate, _whole(*more[1:4]))
                row[1] = EXACT.add(row[1], fills)
                row[3] = EXACT.fma(price, more[0], EXACT.fma(rate, _whole(*more[4:]), row[3]))
                row[4] = EXACT.add(row[4], fills)
        return {group: Charges(*row) for group, row in sums.items()}


def accounts_of(
    tables: Tables, cells: Numbers | slice, carried: Mapping[By, Bill], forgotten: Charges, ids: Sequence[str]
) -> Accounts:
    """The accounts of some cells. Those given by number are copied, and those in a slice are not."""

    def chosen(records: Records) -> Records:
        return records[cells] if isinstance(cells, slice) else take_records(records, cells)

    s = tables.state
    records = chosen(s.cells)
    details = chosen(s.details) if tables.head["detailed"] else None
    terms = s.contents["terms"][records["content"]]
    return Accounts(ids, tables.prices, records, details, terms, carried, forgotten)


def add_up(rows: Iterable[tuple[str, Charges]]) -> Bill:
    """A bill with one row for each name."""
    bill: Bill = {}
    for name, charges in rows:
        bill[name] = bill[name] + charges if name in bill else charges
    return bill


def dump_bill(bill: Bill) -> dict[str, tuple[Any, ...]]:
    """A bill as it is stored: each row's requests, and then its amounts as text."""
    return {name: (row.requests, *map(str, row.amounts)) for name, row in bill.items()}


def load_bill(rows: Mapping[str, Sequence[Any]]) -> Bill:
    """The bill that `dump_bill` stored. Rows of format 1 end after `attrition`."""
    return {name: Charges(count, *map(Decimal, amounts)) for name, (count, *amounts) in rows.items()}


def dump_carried(carried: Mapping[By, Bill], forgotten: Charges) -> Facts:
    """The money that is in no cell, as it is stored."""
    bills = {by: dump_bill(bill) for by, bill in carried.items()}
    return {"carried": bills, "forgotten": dump_bill({"": forgotten})}


def load_carried(image: Facts) -> tuple[dict[By, Bill], Charges]:
    """The two arguments of `dump_carried`."""
    return {by: load_bill(rows) for by, rows in image["carried"].items()}, load_bill(image["forgotten"])[""]


def _parts(records: Records, prefix: str) -> tuple[NDArray[Any], ...]:
    """A sum of distances in three parts, each small enough to be added up over all cells in 64 bits."""
    low = records[prefix + "low"]
    return records[prefix + "high"], low >> 31, low & (2**31 - 1)


def _whole(high: int, upper: int, lower: int) -> int:
    return high * CARRY + (upper << 31) + lower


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
