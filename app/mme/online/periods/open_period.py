"""The open period's tables and bill, and transactions that may span its close."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from mme.model import Charges, CostMatrix, Demand, Network
from mme.online.orders import Orders
from mme.online.periods import forgetting
from mme.online.periods.summing_bills import (
    GROUPINGS,
    Accounts,
    Bill,
    By,
    accounts_of,
    add_up,
    dump_carried,
    load_carried,
)
from mme.online.policies.kernel import Kernel
from mme.online.tables import facts
from mme.online.tables.facts import Facts
from mme.online.tables.prices import PriceTable
from mme.online.tables.tables import Tables

# Rough sizes of the Python objects that go with the arrays, in bytes.
_CONTENT_BYTES: Final = 150
TERMS_BYTES: Final = 500

Bounds = tuple[float | None, float | None]


@dataclass(frozen=True)
class ClosedPeriod:
    """A period that has ended. Nothing in it changes any more, so it can be read on another thread."""

    period: int
    start: float | None
    """None if it had no request."""
    end: float | None
    accounts: Accounts
    """Its bill and its demand: `total()`, `bill(by)` and `demand()`."""
    served: dict[str, int]
    events: dict[str, int]
    guarantee: Callable[[int], float | None]
    """These three are what the engine's methods of the same names gave at the end."""
    disturbed: bool
    """Whether something happened that the guarantee does not cover."""
    dropped: Orders
    """The copies that were not kept."""
    orders_end: int = 0
    """Where the next period's orders begin among those of the transaction."""


@dataclass(frozen=True)
class _Retired:
    """Tables that the open transaction has replaced, with the money that stood beside them."""

    tables: Tables
    carried: dict[By, Bill]
    forgotten: Charges
    closed: Bounds | None


@dataclass
class _Transaction:
    closed: int
    orders: Orders = field(default_factory=Orders)
    retired: list[_Retired] = field(default_factory=list)


class OpenPeriod:
    """The part of `Engine` that keeps the money. A close replaces `tables`, and so does forgetting."""

    def __init__(self, network: Network, kernel: Kernel, costs: CostMatrix, cache_bytes: int) -> None:
        self.network: Final = network
        self.kernel: Final = kernel
        self.costs: Final = costs
        self.cache_bytes: Final = cache_bytes
        self.tables = Tables(network, kernel, PriceTable(costs), cache_bytes)
        #: The period's money that is in no cell: that of earlier topologies, and of forgotten contents.
        self.carried: dict[By, Bill] = {by: {} for by in GROUPINGS}
        #: The forgotten contents' part of it.
        self.forgotten = Charges()
        #: The periods that have ended since `take_closed` was last called.
        self.closed: list[ClosedPeriod] = []
        self._keep_numbers = False
        self._transaction: _Transaction | None = None

    @property
    def period(self) -> int:
        """The number of the open period, from 1."""
        return int(self.tables.head["closed"]) + 1

    @period.setter
    def period(self, number: int) -> None:
        self.tables.head["closed"] = number - 1

    @property
    def period_bounds(self) -> Bounds:
        """When the open period began and when it will end. Each is None until it is known."""
        start = float(self.tables.head["start"])
        if math.isnan(start):
            return None, None
        return start, float(self.tables.head["end"]) if self.network.renew else None

    def accounts(self) -> Accounts:
        """A copy of the open period's accounts as they stand."""
        every_cell = np.arange(len(self.tables.cells), dtype=np.int32)
        return accounts_of(self.tables, every_cell, self.carried, self.forgotten, self.tables.ids[:])

    def charges(self) -> Charges:
        """The open period's bill."""
        return self.accounts().total()

    def demand(self) -> Demand:
        """How often each station has asked for each content in the open period, but for forgotten ones."""
        return self.accounts().demand()

    def served(self) -> dict[str, int]:
        """How many of the period's requests were served by the station itself, a neighbour and the origin."""
        return {source: int(self.tables.head[source]) for source in ("local", "neighbour", "origin")}

    def events(self) -> dict[str, int]:
        """How many `evictions` and `releases` the open period has had."""
        return {event: int(self.tables.head[event]) for event in ("evictions", "releases")}

    def guarantee(self, requests: int) -> float | None:
        """The proven bound on (total − planned) / optimum when the busiest content had that many requests."""
        bound = self.kernel.guarantee
        return None if bound is None or self.tables.disturbed else bound(requests)

    @property
    def nbytes(self) -> int:
        """An estimate of its memory, without the cost matrix and the closed periods."""
        tables = self.tables
        objects = len(tables.prices.terms) + len(self.carried["content"])
        return tables.nbytes + _CONTENT_BYTES * len(tables.ids) + tables.id_characters + TERMS_BYTES * objects

    def forget_cold(self, share: float) -> int:
        """Forget up to that share of the contents, the coldest that have no copy. Returns how many.

        Their money stays in the bills by provider and station. Registered terms are kept.
        """
        old = self.tables
        cold = forgetting.coldest(old, share)
        if not cold.any():
            return 0
        cells = np.flatnonzero(cold[old.cells["content"]]).astype(np.int32)
        leaving = accounts_of(old, cells, {by: {} for by in GROUPINGS}, Charges(), old.ids)
        forgotten = self.forgotten + leaving.total()
        carried = {by: add_up([*self.carried[by].items(), *leaving.bill(by).items()]) for by in GROUPINGS[:2]}
        carried["content"] = {}
        for content, charges in self.carried["content"].items():
            if cold[old.numbering[content]]:
                forgotten += charges
            else:
                carried["content"][content] = charges
        self._replace(forgetting.without(old, cold, keep_numbers=self._keep_numbers), None)
        self.carried, self.forgotten = carried, forgotten
        return int(cold.sum())

    def take_closed(self) -> list[ClosedPeriod]:
        """The periods that have ended since the last call, oldest first. Until then they take memory."""
        closed, self.closed = self.closed, []
        return closed

    def set_bounds(self, start: float, end: float) -> None:
        """Say when the open period of a renewing network begins and ends."""
        head = self.tables.head
        head["now"] = start if math.isnan(head["start"]) else max(start, head["now"])
        head["start"], head["end"], head["horizon"] = start, end, end - start

    def _file_closed(self, bounds: Bounds, dropped: Orders) -> None:
        tables = self.tables
        bound = None if tables.disturbed else self.kernel.guarantee
        self.closed.append(
            ClosedPeriod(
                self.period,
                *bounds,
                accounts_of(tables, slice(len(tables.cells)), self.carried, self.forgotten, tables.ids),
                self.served(),
                self.events(),
                bound or (lambda _: None),
                tables.disturbed,
                dropped,
                len(self._transaction.orders) if self._transaction else 0,
            )
        )

    def _replace(self, tables: Tables, closed: Bounds | None) -> None:
        if self._transaction:
            self._transaction.retired.append(_Retired(self.tables, self.carried, self.forgotten, closed))
        self.tables = tables
        self.carried = {by: {} for by in GROUPINGS}
        self.forgotten = Charges()

    # Transactions, for the controller.

    def begin(self) -> None:
        """Start a transaction."""
        self._transaction = _Transaction(len(self.closed))
        self.tables.begin()

    def commit(self) -> None:
        """Keep what the transaction changed."""
        self.tables.commit()
        self._transaction = None

    def rollback(self) -> None:
        """Undo what the transaction changed, closes included."""
        assert self._transaction
        if self._transaction.retired:
            first = self._transaction.retired[0]
            self.tables, self.carried, self.forgotten = first.tables, first.carried, first.forgotten
        del self.closed[self._transaction.closed :]
        self.tables.rollback()
        self._transaction = None

    @property
    def orders(self) -> Orders:
        """Every order that the open transaction has given."""
        assert self._transaction
        return self._transaction.orders

    @property
    def rebuilt(self) -> bool:
        """Whether the open transaction has replaced the tables, so that its `changes` hold a whole image."""
        return bool(self._transaction and self._transaction.retired)

    def changes(self) -> Facts:
        """What the open transaction has changed. Applying that closes the same periods, too."""
        assert self._transaction
        if not self._transaction.retired:
            return facts.storable(facts.changes(self.tables))
        first, *others = self._transaction.retired
        earlier = [(facts.storable(facts.changes(first.tables)), first.closed)]
        earlier += [(_image(old.tables, old.carried, old.forgotten), old.closed) for old in others]
        return self.image() | {"earlier": earlier}

    def image(self) -> Facts:
        """A copy of the open period, as the facts that turn a new engine into this one."""
        return _image(self.tables, self.carried, self.forgotten)

    def apply(self, changes: Facts) -> None:
        """Take over what `changes` or `image` returned, outside a transaction."""
        for earlier, closed in changes.get("earlier", ()):
            self.apply(earlier)
            if closed:
                self._file_closed(closed, Orders())
            self._replace(self.tables.successor(np.arange(len(self.tables.ids), dtype=np.int32)), None)
        facts.apply(self.tables, changes)
        if "carried" in changes:
            self.carried, self.forgotten = load_carried(changes)
        start, end = self.period_bounds
        if start is not None and end is not None:
            self.set_bounds(start, end)

    def _record(self, orders: Orders) -> Orders:
        if self._transaction:
            self._transaction.orders.extend(orders)
        return orders


def _image(tables: Tables, carried: Mapping[By, Bill], forgotten: Charges) -> Facts:
    return facts.storable(facts.image(tables)) | dump_carried(carried, forgotten)
