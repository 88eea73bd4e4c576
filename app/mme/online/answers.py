"""A kernel's decisions, by id and with their costs."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple, NotRequired, cast

import numpy as np
from typing_extensions import TypedDict

from mme.model import CostMatrix
from mme.model.money import EXACT
from mme.model.values import Floats, Ints
from mme.online.orders import Orders
from mme.online.tables.state import NONE, Decisions, Flags, Numbers, Records
from mme.online.tables.tables import Tables


class Answers(TypedDict):
    """The answers to a batch of requests, as columns.

    `caching_cost` includes a billed fill, and is 0 for a copy that is billed as `planned`. Only a network
    with capacities has `evict`: the contents that `cache_at` drops to make room.
    """

    fetch_from: list[str]
    cache_at: list[str | None]
    fill_from: list[str | None]
    hit: list[bool]
    caching_cost: list[float]
    attrition_cost: list[float]
    evict: NotRequired[list[list[str]]]


#: A copy that was ordered: the request's row, `cache_at`, `fill_from` and `caching_cost`.
Purchase = tuple[int, str, str, float]


class Decided(NamedTuple):
    """The answers to a batch as arrays, which are much faster to cut, join, sum and store than lists are."""

    names: Records
    """The ids of the sources by number. The origin is the last."""
    source: Numbers
    hit: Flags
    attrition_cost: Floats
    purchases: list[Purchase]
    """In the order of their rows."""
    evict: list[list[str]] | None
    first_row: int = 0
    """The number that `purchases` give to the first row."""

    def answers(self) -> Answers:
        """Return the answers as lists."""
        rows = len(self.source)
        cache_at: list[str | None] = [None] * rows
        fill_from = cache_at.copy()
        caching_cost = [0.0] * rows
        for row, holder, source, cost in self.purchases:
            place = row - self.first_row
            cache_at[place] = holder
            fill_from[place] = source
            caching_cost[place] = cost
        answers: Answers = {
            "fetch_from": self.names.take(self.source).tolist(),
            "cache_at": cache_at,
            "fill_from": fill_from,
            "hit": self.hit.tolist(),
            "caching_cost": caching_cost,
            "attrition_cost": self.attrition_cost.tolist(),
        }
        if self.evict is not None:
            answers["evict"] = self.evict
        return answers

    def rows(self, start: int, end: int) -> "Decided":
        """Return the part of a whole batch from row `start` up to `end`."""
        first = bisect.bisect_left(self.purchases, (start,))
        return Decided(
            self.names,
            self.source[start:end],
            self.hit[start:end],
            self.attrition_cost[start:end],
            self.purchases[first : bisect.bisect_left(self.purchases, (end,), first)],
            self.evict and self.evict[start:end],
            start,
        )


def join_decided(parts: Sequence[Decided], rows: Ints) -> Decided:
    """Join parts that were decided under one topology. `rows` has the place of each of their rows."""
    order = np.empty_like(rows)
    order[rows] = np.arange(len(rows))
    purchases = []
    start = 0
    for part in parts:
        shift = start - part.first_row
        purchases += [(rows.item(row + shift), *rest) for row, *rest in part.purchases]
        start += len(part.source)
    evict = [victims for part in parts for victims in part.evict or ()]
    return Decided(
        parts[0].names,
        np.concatenate([part.source for part in parts]).take(order),
        np.concatenate([part.hit for part in parts]).take(order),
        np.concatenate([part.attrition_cost for part in parts]).take(order),
        sorted(cast(list[Purchase], purchases)),
        None if parts[0].evict is None else [evict[row] for row in order.tolist()],
    )


def no_answers() -> Answers:
    """Return the answers to no requests."""
    return Answers(fetch_from=[], cache_at=[], fill_from=[], hit=[], caching_cost=[], attrition_cost=[])


def distances(costs: CostMatrix, stations: Numbers, sources: Numbers) -> Ints:
    """Return the distance from each station to its source."""
    return costs.distance.take(stations * np.int64(costs.origin + 1) + sources)


def answers_to(tables: Tables, batch: Decisions) -> Decided:
    """Return the answers to the batch that was decided last."""
    terms = tables.state.contents["terms"][batch.content]
    attrition = tables.prices.attrition_costs(terms, distances(tables.costs, batch.station, batch.source))
    evict: list[list[str]] | None = None
    if tables.has_capacities:
        evict = [[] for _ in range(len(terms))]
        evicted = tables.state.evicted[: tables.head["evicted"]]
        victims = tables.state.cells["content"][evicted["cell"]]
        for request, victim in zip(evicted["request"].tolist(), victims.tolist(), strict=True):
            evict[request].append(tables.ids[victim])
    purchases = _purchases(tables, batch, terms)
    return Decided(tables.costs.source_array, batch.source, batch.hit, attrition, purchases, evict)


def add_orders(orders: Orders, decided: Decided, tables: Tables, batch: Decisions) -> None:
    """Append the orders in the answers to that batch. Victims come before their copy."""
    for row, holder, source, _ in decided.purchases:
        for victim in decided.evict[row] if decided.evict else ():
            orders.add("drop", holder, victim)
        orders.add("cache", holder, tables.ids[batch.content.item(row)], source)


def _purchases(tables: Tables, batch: Decisions, terms: Numbers) -> list[Purchase]:
    (rows,) = (batch.cache_at != NONE).nonzero()
    if not len(rows):
        return []
    prices = tables.prices
    names = tables.costs.sources
    planned = tables.state.planned if tables.head["detailed"] else None
    bill_fills = tables.network.bill_fills
    columns = (rows, terms[rows], batch.cache_at[rows], batch.fill_from[rows])
    purchases = []
    for row, number, holder, source in zip(*[column.tolist() for column in columns], strict=True):
        cost = prices.copy_cost(number, holder)
        if bill_fills:
            cost = EXACT.fma(prices.rate(number), int(tables.costs.distance[holder, source]), cost)
        is_planned = planned is not None and planned[row]
        purchases.append((row, names[holder], names[source], 0.0 if is_planned else float(cost)))
    return purchases
