"""The paper's T and f for one network, in exact arithmetic."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_HALF_EVEN, Decimal
from typing import Final

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mme.errors import InvalidInputError
from mme.model.content import Content, Terms
from mme.model.money import EXACT, exact
from mme.model.network import Network
from mme.model.values import ORIGIN, Floats, Ints, check_unique

#: The distance between stations that no path joins. It exceeds every real one.
FAR: Final = 2**62

_DIGITS: Final = 12
_PRICE_DIGITS: Final = 18
_ROWS_AT_ONCE: Final = 64


class CostMatrix:
    """Cheapest paths between stations and to the origin.

    Stations are numbered 0 to K − 1 in the network's order, and the origin is number K.
    `distance[i, k]` is what station i pays to fetch from k, as a whole number of `unit`s, below 2^53 or
    else `FAR`. Caching costs are never rounded.
    """

    def __init__(self, network: Network) -> None:
        self.stations: Final = tuple(station.id for station in network.stations)
        self.sources: Final = (*self.stations, ORIGIN)
        #: The same, to pick many at once by their numbers.
        self.source_array: Final = np.array(self.sources, object)
        self.origin: Final = len(self.stations)
        self.index: Final = {station: number for number, station in enumerate(self.stations)}
        self.caching: Final = tuple(
            None if station.caching_cost is None else exact(station.caching_cost)
            for station in network.stations
        )
        #: How much each station can hold, in the unit of sizes. None is unlimited.
        self.capacity: Final = tuple(
            None if station.capacity is None else exact(station.capacity) for station in network.stations
        )
        self.unit: Final = _unit(network)
        self.distance: Final = self._cheapest_paths(network)
        #: What each station pays at least to fetch from elsewhere: a neighbour, or the origin.
        self.nearest: Final[Ints] = np.array([np.partition(row, 1)[1] for row in self.distance])

    def numbers(self, stations: Sequence[str]) -> list[int]:
        """The stations' numbers, or an error that names the first unknown one and its row."""
        try:
            return list(map(self.index.__getitem__, stations))
        except KeyError as error:
            (unknown,) = error.args
            field = f"station[{list(stations).index(unknown)}]" if len(stations) > 1 else "station"
            raise InvalidInputError(f"{field}: unknown station {unknown!r}") from None

    def caching_costs(self, terms: Terms) -> Sequence[Decimal | None]:
        """f at each station for one content; None where it cannot be cached."""
        if not terms.caching_costs:
            return self.caching
        own = dict(terms.caching_costs)
        return [own.get(station, cost) for station, cost in zip(self.stations, self.caching, strict=True)]

    def check_contents(self, contents: Sequence[Content]) -> None:
        """Raise InvalidInputError if an id is repeated, or a caching cost names an unknown station."""
        check_unique("contents", (content.id for content in contents))
        for row, content in enumerate(contents):
            for station in content.caching_costs or ():
                if station not in self.index:
                    raise InvalidInputError(f"contents[{row}].caching_costs: unknown station {station!r}")

    def _units(self, cost: float) -> float:
        scaled = EXACT.scaleb(exact(cost), -self.unit.adjusted())
        return float(scaled.to_integral_value(ROUND_HALF_EVEN))

    def _cheapest_paths(self, network: Network) -> Ints:
        # Whole numbers below 2^53 add up exactly as floats, which is all that scipy takes.
        count = self.origin
        graph = self._graph(network)
        own = np.array(
            [np.inf if s.origin_cost is None else self._units(s.origin_cost) for s in network.stations]
        )
        distance = np.empty((count, count + 1), np.int64)
        for start in range(0, count, _ROWS_AT_ONCE):
            rows = np.arange(start, min(start + _ROWS_AT_ONCE, count))
            paths: Floats = dijkstra(graph, indices=rows)
            to_origin = (paths + own).min(axis=1)
            if np.isinf(to_origin).any():
                row = start + int(np.isinf(to_origin).argmax())
                raise InvalidInputError(
                    f"stations[{row}]: station {self.stations[row]!r} has no way to the origin; "
                    "give it an origin_cost, or a link to a station that has one"
                )
            distance[rows, :count] = np.minimum(paths, FAR)
            distance[rows, count] = to_origin
        return distance

    def _graph(self, network: Network) -> "csr_array[np.float64]":
        cheapest: dict[tuple[int, int], float] = {}
        for link in network.links:
            a, b, cost = self.index[link.source], self.index[link.target], self._units(link.cost)
            cheapest[a, b] = cheapest[b, a] = min(cost, cheapest.get((a, b), cost))
        ends = np.array(list(cheapest), np.int32).reshape(-1, 2)
        costs = np.array(list(cheapest.values()), np.float64)
        # A zero that is stored in a sparse matrix is a free link, not a missing one.
        return csr_array((costs, (ends[:, 0], ends[:, 1])), shape=(self.origin, self.origin))


def _unit(network: Network) -> Decimal:
    """The largest power of ten that measures every link and origin cost, unless that one is too fine.

    Too fine means more than 12 digits for the largest of those costs, a path that could pass 2^53 units,
    or more than 18 digits for a caching cost.
    """
    costs = _positive([*(link.cost for link in network.links), *(s.origin_cost for s in network.stations)])
    if not costs:
        return Decimal(1)
    largest = max(costs)
    exponent = max(
        min(int(EXACT.normalize(cost).as_tuple().exponent) for cost in costs),
        largest.adjusted() + 1 - _DIGITS,
        *(f.adjusted() + 1 - _PRICE_DIGITS for f in _positive(s.caching_cost for s in network.stations)),
    )
    while (int(EXACT.scaleb(largest, -exponent)) + 1) * len(network.stations) >= 2**53:
        exponent += 1
    return Decimal((0, (1,), exponent))


def _positive(costs: Iterable[float | None]) -> list[Decimal]:
    return [exact(cost) for cost in set(costs) if cost]
