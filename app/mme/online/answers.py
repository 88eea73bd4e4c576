"""A kernel's decisions, by id and with their costs."""

from typing import NotRequired

import numpy as np
from typing_extensions import TypedDict

from mme.model.money import EXACT
from mme.online.orders import Orders
from mme.online.tables.state import NONE, Decisions, Records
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


def answers_to(tables: Tables, batch: Decisions, names: Records) -> Answers:
    """The answers to the batch that was decided last. `names` has the sources' ids, and then None."""
    terms = tables.state.contents["terms"][batch.content]
    distances = tables.costs.distance[batch.station, batch.source]
    answers: Answers = {
        "fetch_from": names[batch.source].tolist(),
        "cache_at": names[batch.cache_at].tolist(),
        "fill_from": names[batch.fill_from].tolist(),
        "hit": batch.hit.tolist(),
        "caching_cost": _caching_costs(tables, batch, terms),
        "attrition_cost": tables.prices.attrition_costs(terms, distances).tolist(),
    }
    if tables.has_capacities:
        evict = answers["evict"] = [[] for _ in range(len(terms))]
        evicted = tables.state.evicted[: tables.head["evicted"]]
        victims = tables.state.cells["content"][evicted["cell"]]
        for request, victim in zip(evicted["request"].tolist(), victims.tolist(), strict=True):
            evict[request].append(tables.ids[victim])
    return answers


def add_orders(orders: Orders, answers: Answers, contents: list[str]) -> None:
    """Append the orders in the answers to requests for those contents. Victims come before their copy."""
    evict = answers.get("evict")
    for row, station in enumerate(answers["cache_at"]):
        if station is not None:
            for victim in evict[row] if evict else ():
                orders.add("drop", station, victim)
            orders.add("cache", station, contents[row], answers["fill_from"][row])


def _caching_costs(tables: Tables, batch: Decisions, terms: Records) -> list[float]:
    prices, costs = tables.prices, [0.0] * len(terms)
    bought = np.flatnonzero(batch.cache_at != NONE)
    if len(bought) and tables.head["detailed"]:
        bought = bought[~tables.state.planned[bought]]
    columns = (bought, terms[bought], batch.cache_at[bought], batch.fill_from[bought])
    for row, number, holder, source in zip(*(column.tolist() for column in columns), strict=True):
        cost = prices.copy_cost(number, holder)
        if tables.network.bill_fills:
            cost = EXACT.fma(prices.rate(number), int(tables.costs.distance[holder, source]), cost)
        costs[row] = float(cost)
    return costs
