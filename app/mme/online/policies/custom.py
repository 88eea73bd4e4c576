"""A policy of your own, written in Python. It runs in the same decision loop as the compiled ones."""

import functools
import math
from typing import Any, Final, Protocol, TypeVar, cast

import numpy as np

from mme._jit import compiled
from mme.errors import InvalidInputError
from mme.model import FAR, ORIGIN, CostMatrix
from mme.model.money import EXACT
from mme.online.policies.algorithm1 import may_cache, serve
from mme.online.tables.state import NONE, Decisions, Numbers, State
from mme.online.tables.tables import Tables

_T = TypeVar("_T")


class Policy(Protocol):
    """Lines 8 and 9 of Algorithm 1. One object decides for every content, and may remember what it likes."""

    def choose(self, miss: "Miss") -> str | None:
        """The id of the station that caches the content, one of `miss.candidates`, or None."""


class Miss:
    """A request that its station could not serve, already counted. It is valid only during `choose`.

    Costs are floats, per unit of size, with the content's attrition weight applied. Mappings are by station
    id, in the network's order.
    """

    def __init__(self, costs: CostMatrix, tables: Tables, content: int, row: int, i: int) -> None:
        self._costs, self._state, self._row, self._i = costs, tables.state, row, i
        terms, head = tables.terms(content), tables.head
        self._content, self._terms = content, terms
        self._step = EXACT.multiply(terms.attrition_weight, costs.unit).as_integer_ratio()
        self._sources = tables.state.places["source"][row]

        self.station: Final = costs.stations[i]
        self.content: Final = tables.ids[content]
        self.size: Final = float(terms.size)
        self.source: Final = costs.sources[self._sources[i]]
        """Where the request is served from if nothing is bought: a station, or "origin"."""
        self.elapsed: Final = float(head["now"] - head["start"])
        """Seconds since the period's first request."""
        self.period: Final = float(head["horizon"]) or None

    @functools.cached_property
    def candidates(self) -> list[str]:
        """The stations that are up, can cache the content, and are nearer to the request than its source."""
        able = _candidates(self._state, self._content, self._row, self._i)
        return [self._costs.stations[k] for k in able.tolist()]

    @functools.cached_property
    def holders(self) -> list[str]:
        """The stations that are up and have a copy."""
        return [self._costs.stations[k] for k, source in enumerate(self._sources.tolist()) if source == k]

    @functools.cached_property
    def caching_costs(self) -> dict[str, float]:
        """The paper's f. It is infinite where the content cannot be cached."""
        costs = self._costs.caching_costs(self._terms)
        return self._by_station([math.inf if cost is None else float(cost) for cost in costs])

    @functools.cached_property
    def potentials(self) -> dict[str, float]:
        """The paper's p: what a copy at each station would have saved the misses so far."""
        return self._by_station([self._cost(p) for p in self._state.potentials[self._row].tolist()])

    @functools.cached_property
    def counts(self) -> dict[str, int]:
        """The content's misses at each station."""
        cells = self._state.places["cell"][self._row]
        return self._by_station(np.where(cells == NONE, 0, self._state.cells["misses"][cells]).tolist())

    def attrition(self, station: str, source: str) -> float:
        """The paper's T, from a station or "origin". It is infinite between islands."""
        i, origin = self._costs.numbers([station])[0], source == ORIGIN
        units = int(self._state.distance[i, -1 if origin else self._costs.numbers([source])[0]])
        return math.inf if units == FAR else self._cost(units)

    def _cost(self, units: int) -> float:
        """Rounded once, so that three savings of 0.1 equal a price of 0.3."""
        return units * self._step[0] / self._step[1]

    def _by_station(self, values: list[_T]) -> dict[str, _T]:
        return dict(zip(self._costs.stations, values, strict=True))


@compiled
def _candidates(s: State, content: int, row: int, i: int) -> Numbers:
    return np.array([k for k in range(len(s.up)) if may_cache(s, content, row, i, k)], np.int32)


def run_policy(policy: Policy, costs: CostMatrix, tables: Tables, batch: Decisions) -> None:
    """Decide a batch. If the policy fails, none of the batch is counted."""

    def choose(_: State, content: int, row: int, i: int) -> int:
        miss = Miss(costs, tables, content, row, i)
        choice = policy.choose(miss)
        if choice is None:
            return NONE
        # A second view, because the policy may have edited the first one's list.
        if not isinstance(choice, str) or choice not in Miss(costs, tables, content, row, i).candidates:
            raise InvalidInputError(
                f"policy {type(policy).__name__} chose {choice!r} for content {miss.content!r} at station "
                f"{miss.station!r}; it must return None or one of miss.candidates: the ids of the stations "
                f"that are up, can cache, and are nearer than {miss.source!r}"
            )
        return costs.index[choice]

    tables.begin()
    try:
        cast(Any, serve).py_func(tables.prepare(batch.content, 2 * len(batch.content)), batch, choose)
    except BaseException:
        tables.rollback()
        raise
    tables.commit()
