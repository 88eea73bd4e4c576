"""The open period's tables and bill, the clock that closes it, and transactions that may span a close."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from mme.errors import InvalidInputError
from mme.model import Charges, CostMatrix, Demand, Network
from mme.model.money import exact
from mme.model.values import Floats
from mme.online import forgetting
from mme.online.billing import GROUPINGS, Accounts, Bill, By, accounts_of, add_up, dump_carried, load_carried
from mme.online.next_period import next_tables
from mme.online.orders import Orders, drop_orders
from mme.online.policies.kernel import Kernel
from mme.online.policies.renewal import Ending
from mme.online.tables import facts
from mme.online.tables.facts import Facts
from mme.online.tables.prices import PriceTable
from mme.online.tables.tables import Tables

#: On a network that renews, a time may be this far ahead of the controller's clock.
MOST_SECONDS_AHEAD: Final = 86_400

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


class Periods:
    """The part of `Engine` that keeps time and money. A close replaces `tables`, and so does forgetting."""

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

    # The open period.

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

    # The clock.

    def check_times(self, times: ArrayLike) -> None:
        """Raise InvalidInputError if one of these times would close a renewing network's periods for good."""
        if self.network.renew and (latest := np.max(times, initial=0)) > time.time() + MOST_SECONDS_AHEAD:
            raise InvalidInputError(
                f"time: {latest:.15g} is more than a day ahead of the controller's clock, and this network "
                "renews; times are in seconds since 1970"
            )

    def is_due(self, now: float) -> bool:
        """Whether the period has a bill to close when the controller's clock reads `now`."""
        return self._follows_own_clock() and now >= self.tables.head["end"] and not self._is_empty()

    def advance(self, now: float) -> None:
        """Close the period if it is over by the controller's clock, unless requests bring their own times."""
        if self._follows_own_clock():
            self._move_clock(now)

    def close_period(self) -> ClosedPeriod:
        """End the period now, and return it. A network that renews keeps what pays, and others drop all.

        On a network that renews, the next period ends when this one would have.
        """
        now = time.time()
        if self.is_due(now):
            self.advance(now)
            return self.closed[-1]
        self.advance(now)
        head = self.tables.head
        start, end = self.period_bounds
        if start is not None and head["own_times"]:
            now = float(head["now"])
        now = max(now, start or -math.inf)
        if self.network.renew:
            share = 0 if start is None else (now - start) / (self.network.period_seconds or 1)
            self._close(now, Ending(share, idle=0))
            if end is not None:
                self.set_bounds(now, end)
        else:
            self._close(now, None)
        return self.closed[-1]

    def take_closed(self) -> list[ClosedPeriod]:
        """The periods that have ended since the last call, oldest first. Until then they take memory."""
        closed, self.closed = self.closed, []
        return closed

    def set_bounds(self, start: float, end: float) -> None:
        """Say when the open period of a renewing network begins and ends."""
        head = self.tables.head
        head["now"] = start if math.isnan(head["start"]) else max(start, head["now"])
        head["start"], head["end"], head["horizon"] = start, end, end - start

    def scheduled_bounds(self, now: float) -> tuple[float, float]:
        """The start and the end of the scheduled period that has this moment in it."""
        anchor = Fraction(exact(self.tables.head["anchor"]))
        length = Fraction(exact(self.network.period_seconds or 1))
        start = anchor + (Fraction(exact(now)) - anchor) // length * length
        # A period can be shorter than the step between two floats.
        return float(start), max(float(start + length), math.nextafter(now, math.inf))

    def _by_period(self, times: Floats) -> Iterator[slice]:
        """Split rows where periods end. Before each part, its period is opened."""
        if not self.network.renew:
            first = self.network.period_start
            if first is not None and len(times) and self.period == 1 and self.period_bounds[0] is None:
                self.tables.head["start"] = self.tables.head["now"] = first
            yield slice(None)
            return
        latest, row = np.maximum.accumulate(times), 0
        while True:
            if row < len(times):
                self._move_clock(float(latest[row]))
            end = max(row, int(latest.searchsorted(self.tables.head["end"])))
            yield slice(row, end)
            row = end
            if row == len(times):
                return

    def _follows_own_clock(self) -> bool:
        """Whether it renews, has begun, and goes by the controller's clock and not by the requests' times."""
        head = self.tables.head
        return self.network.renew and not math.isnan(head["start"]) and not head["own_times"]

    def _move_clock(self, now: float) -> None:
        """Open the period of a renewing network that has this moment in it, unless a later one is open."""
        head, length = self.tables.head, self.network.period_seconds or 1
        if math.isnan(head["start"]):
            head["anchor"] = now if self.network.period_start is None else self.network.period_start
            self.set_bounds(*self.scheduled_bounds(max(now, head["anchor"])))
        elif now >= head["end"]:
            ended = float(head["end"])
            start, end = self.scheduled_bounds(now)
            idle = round(min((start - ended) / length, 2**31))
            self._close(None if self._is_empty() else ended, Ending((ended - head["start"]) / length, idle))
            self.set_bounds(start, end)
        self.tables.head["now"] = max(self.tables.head["now"], now)

    def _is_empty(self) -> bool:
        return not (
            any(self.served().values()) or self.carried["provider"] or self.tables.cells["copies"].any()
        )

    def _close(self, end: float | None, ending: Ending | None) -> None:
        """Start the next period. Without an `end`, the present one was empty and leaves no bill."""
        new, dropped = next_tables(self.tables, ending, keep_numbers=self._keep_numbers)
        orders = self._record(drop_orders(self.tables, dropped))
        bounds = None if end is None else (self.period_bounds[0], end)
        if bounds:
            self._file_closed(bounds, orders)
            new.head["closed"] += 1
        self._replace(new, bounds)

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
