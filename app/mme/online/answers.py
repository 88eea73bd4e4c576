"""A kernel's decisions, by id and with their costs."""

from typing import Any, NamedTuple, NotRequired, cast

import numpy as np
from typing_extensions import TypedDict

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


class Decided(NamedTuple):
    """The answers to a batch, with some columns as arrays as well, which are faster to sum or store."""

    answers: Answers
    station: Numbers
    source: Numbers
    hit: Flags
    attrition_cost: Floats
    ordered: list[int]
    """The rows at which a copy was ordered."""
    origin: int
    """The origin's number in `source`."""

    def followed_by(self, later: "Decided") -> "Decided":
        """Return both batches as one."""
        first, second = (cast(dict[str, list[Any]], part.answers) for part in (self, later))
        return Decided(
            cast(Answers, {name: column + second[name] for name, column in first.items()}),
            np.concatenate((self.station, later.station)),
            np.concatenate((self.source, later.source)),
            np.concatenate((self.hit, later.hit)),
            np.concatenate((self.attrition_cost, later.attrition_cost)),
            self.ordered + [len(self.station) + row for row in later.ordered],
            self.origin,
        )


def no_answers() -> Answers:
    """Return the answers to no requests."""
    return Answers(fetch_from=[], cache_at=[], fill_from=[], hit=[], caching_cost=[], attrition_cost=[])


def answers_to(tables: Tables, batch: Decisions, names: Records) -> Decided:
    """Return the answers to the batch that was decided last. `names` has the sources' ids."""
    rows = len(batch.station)
    terms = tables.state.contents["terms"][batch.content]
    attrition = tables.prices.attrition_costs(terms, tables.costs.distance[batch.station, batch.source])
    answers: Answers = {
        "fetch_from": names[batch.source].tolist(),
        "cache_at": [None] * rows,
        "fill_from": [None] * rows,
        "hit": batch.hit.tolist(),
        "caching_cost": [0.0] * rows,
        "attrition_cost": attrition.tolist(),
    }
    (ordered,) = (batch.cache_at != NONE).nonzero()
    if len(ordered):
        _add_copies(answers, tables, batch, ordered, terms)
    if tables.has_capacities:
        evict = answers["evict"] = [[] for _ in range(rows)]
        evicted = tables.state.evicted[: tables.head["evicted"]]
        victims = tables.state.cells["content"][evicted["cell"]]
        for request, victim in zip(evicted["request"].tolist(), victims.tolist(), strict=True):
            evict[request].append(tables.ids[victim])
    origin = tables.costs.origin
    return Decided(answers, batch.station, batch.source, batch.hit, attrition, ordered.tolist(), origin)


def add_orders(orders: Orders, decided: Decided, tables: Tables, batch: Decisions) -> None:
    """Append the orders in the answers to that batch. Victims come before their copy."""
    answers = decided.answers
    evict = answers.get("evict")
    for row in decided.ordered:
        station = cast(str, answers["cache_at"][row])
        for victim in evict[row] if evict else ():
            orders.add("drop", station, victim)
        orders.add("cache", station, tables.ids[batch.content.item(row)], answers["fill_from"][row])


def _add_copies(answers: Answers, tables: Tables, batch: Decisions, ordered: Ints, terms: Numbers) -> None:
    """Fill in the holder, its source and the cost at the rows where a copy was ordered."""
    prices = tables.prices
    names = tables.costs.sources
    planned = tables.state.planned if tables.head["detailed"] else None
    columns = (ordered, terms[ordered], batch.cache_at[ordered], batch.fill_from[ordered])
    for row, number, holder, source in zip(*[column.tolist() for column in columns], strict=True):
        answers["cache_at"][row] = names[holder]
        answers["fill_from"][row] = names[source]
        if planned is None or not planned[row]:
            cost = prices.copy_cost(number, holder)
            if tables.network.bill_fills:
                cost = EXACT.fma(prices.rate(number), int(tables.costs.distance[holder, source]), cost)
            answers["caching_cost"][row] = float(cost)
