"""A policy of your own, written in Python. It runs in the same decision loop as the compiled ones."""

import functools
import math
from collections.abc import Callable
from typing import Any, Final, Protocol, TypeVar, cast

import numpy as np

from mme._jit import compiled
from mme.errors import InvalidInputError
from mme.model import FAR, ORIGIN
from mme.model.money import EXACT
from mme.online.policies.algorithm1 import may_cache, serve_one
from mme.online.policies.kernel import Kernel
from mme.online.tables.copies import evict
from mme.online.tables.disks import has_room
from mme.online.tables.state import NONE, Decisions, Numbers, State
from mme.online.tables.tables import Tables

_T = TypeVar("_T")


class Policy(Protocol):
    """Lines 8 and 9 of Algorithm 1. One object decides for every content, and may remember what it likes.

    On a network with capacities it may also have a method `choose_victim(shortage)`, which is called until
    the chosen station has room. It returns one of `shortage.copies`, or None for the least recently used.
    """

    def choose(self, miss: "Miss") -> str | None:
        """The id of the station that caches the content, one of `miss.candidates`, or None."""


class Miss:
    """A request that its station could not serve, already counted. It is valid only during `choose`.

    Costs are floats, per unit of size, with the content's attrition weight applied. Mappings are by station
    id, in the network's order.
    """

    def __init__(self, tables: Tables, content: int, row: int, i: int) -> None:
        costs, terms, head = tables.costs, tables.terms(content), tables.head
        self._costs, self._state = costs, tables.state
        self._content, self._row, self._i = content, row, i
        self._terms = terms
        self._step = EXACT.multiply(terms.attrition_weight, costs.unit).as_integer_ratio()
        self._sources = tables.state.places["source"][row]

        self.station: Final = costs.stations[i]
        self.content: Final = tables.ids[content]
        self.size: Final = float(terms.size)
        self.source: Final = costs.sources[self._sources[i]]
        """Where the request is served from if nothing is bought: a station, or "origin"."""
        self.elapsed: Final = float(head["now"] - head["start"])
        """Seconds since the period began."""
        self.period: Final = float(head["horizon"]) or None

    @functools.cached_property
    def candidates(self) -> list[str]:
        """The stations that are up, can hold the content, and are nearer to the request than its source."""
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


class Shortage:
    """A station that must evict to make room for `miss.content`. It is valid only during the call."""

    def __init__(self, tables: Tables, miss: Miss, station: int) -> None:
        self._tables, self._station = tables, station
        self.miss: Final = miss
        self.station: Final = tables.costs.stations[station]

    @functools.cached_property
    def copies(self) -> list[str]:
        """The contents that the station holds, the least recently used first."""
        return list(self.sizes)

    @functools.cached_property
    def sizes(self) -> dict[str, float]:
        """The size of each of those."""
        s = self._tables.state
        disk = s.disks[self._station]
        cells = s.slots[disk["start"] : disk["start"] + disk["count"]]
        cells = cells[np.lexsort((s.details["use_number"][cells], s.details["used_at"][cells]))]
        contents = s.cells["content"][cells]
        sizes = s.terms["size"][s.contents["terms"][contents]]
        return dict(zip(map(self._tables.ids.__getitem__, contents.tolist()), sizes.tolist(), strict=True))


def kernel_for(policy: Policy, tables: Callable[[], Tables]) -> Kernel:
    """A kernel that asks the policy, on whichever tables are open. Raises InvalidInputError for no policy."""
    if isinstance(policy, type) or not callable(getattr(policy, "choose", None)):
        raise InvalidInputError(f"policy: expected an object with a method choose(miss), not {policy!r}")
    return Kernel(lambda _, batch: _run(policy, tables(), batch))


@compiled
def _candidates(s: State, content: int, row: int, i: int) -> Numbers:
    return np.array([k for k in range(len(s.up)) if may_cache(s, content, row, i, k)], np.int32)


def _run(policy: Policy, tables: Tables, batch: Decisions) -> None:
    def choose(_: State, content: int, row: int, i: int) -> int:
        miss = Miss(tables, content, row, i)
        choice = policy.choose(miss)
        if choice is None:
            return NONE
        # A second view, because the policy may have edited the first one's list.
        if not isinstance(choice, str) or choice not in Miss(tables, content, row, i).candidates:
            raise InvalidInputError(
                f"policy {type(policy).__name__} chose {choice!r} for content {miss.content!r} at station "
                f"{miss.station!r}; it must return None or one of miss.candidates: the ids of the stations "
                f"that are up, can cache, and are nearer than {miss.source!r}"
            )
        station = tables.costs.index[choice]
        if tables.has_capacities and hasattr(policy, "choose_victim"):
            _make_room(policy, tables, miss, station, content)
        return station

    for v in range(len(batch.station)):
        cast(Any, serve_one).py_func(tables.state, batch, v, choose)


def _make_room(policy: Any, tables: Tables, miss: Miss, station: int, content: int) -> None:
    s = tables.state
    while not has_room(s, station, content):
        victim = policy.choose_victim(Shortage(tables, miss, station))
        if victim is None:
            evict(s, int(s.slots[s.disks["start"][station]]))
            continue
        number = tables.numbering.get(victim) if isinstance(victim, str) else None
        cells = tables.cells_of(() if number is None else [number])
        copies = cells[s.cells["holds"][cells] & (s.cells["station"][cells] == station)]
        if not len(copies):
            raise InvalidInputError(
                f"policy {type(policy).__name__} chose the victim {victim!r} at station "
                f"{tables.costs.stations[station]!r}; it must return None or one of shortage.copies"
            )
        evict(s, int(copies[0]))
