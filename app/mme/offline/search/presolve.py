"""Presolve, for all contents at once: a first plan, a first lower bound, and which contents are equal."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme.model import Demand
from mme.model.money import EXACT
from mme.model.values import Floats, Ints
from mme.offline.content_prices import ContentPrices
from mme.offline.pacing import paced
from mme.offline.ragged import owners, select
from mme.offline.search.problems import Paths, Problems

_ROUNDING: Final = 1e-14


class Presolve:
    """Array arithmetic on a demand's rows, which is quick enough for any deadline.

    Costs are per unit of size. A copy is written as the number content × K + station.
    """

    def __init__(self, tariff: ContentPrices, demand: Demand) -> None:
        self._tariff, self._demand, self._costs = tariff, demand, tariff.costs
        self._content: Final = owners(demand.start)
        self._rate: Final = tariff.rates[self._content] * demand.count
        self._price: Final = tariff.price(self._content, demand.station)
        self._from_origin: Final = self._rate * self._costs.distance[demand.station, -1]

    def copies_alone(self) -> Ints:
        """The non-collaborative optimum: a station caches where that is strictly cheaper than the origin."""
        demand, tariff = self._demand, self._tariff
        holds = self._price < self._from_origin
        close = np.flatnonzero(np.abs(self._price - self._from_origin) <= _ROUNDING * self._from_origin)
        columns = tariff.kind[self._content[close]], demand.station[close], demand.count[close]
        to_origin = self._costs.distance[:, -1].tolist()
        holds[close] = [
            tariff.copy_cost(kind, at) < EXACT.multiply(tariff.rate(kind), count * to_origin[at])
            for kind, at, count in paced(zip(*(column.tolist() for column in columns), strict=True))
        ]
        return self._copies(holds)

    def first_plan(self) -> tuple[Ints, Floats]:
        """The copies of a first plan, and its cost for each content.

        A content gets the cheaper of two plans: every station caches or fetches for itself, or all share
        one copy at the station that asks most often.
        """
        demand, content = self._demand, self._content
        alone = self._sum(np.minimum(self._price, self._from_origin))
        if_able = np.where(np.isfinite(self._price), demand.count, 0)
        busiest = np.flatnonzero(if_able == np.maximum.reduceat(if_able, demand.start[:-1])[content])
        hub = busiest[np.diff(content[busiest], prepend=-1) != 0]
        away = self._costs.distance[demand.station, demand.station[hub][content]]
        shared = self._price[hub] + self._sum(np.minimum(self._rate * away, self._from_origin))
        holds = (self._price < self._from_origin) & (alone <= shared)[content]
        holds[hub[shared < alone]] = True
        return self._copies(holds), np.minimum(alone, shared)

    def first_bound(self) -> Floats:
        """For each content, the higher of two lower bounds.

        Each station that asks pays at least for a copy or for its nearest source. And the content as a whole
        costs at least its cheapest copy, or else all its requests from the origin.
        """
        neighbour = self._costs.nearest[self._demand.station]
        each = self._sum(np.minimum(self._price, self._rate * neighbour))
        return np.maximum(each, np.minimum(self._sum(self._from_origin), self._tariff.least_price()))

    def representatives(self, contents: Ints) -> Ints:
        """For each of these contents, the first of them with the same demand and prices, at any size."""
        start, rows = select(self._demand.start, contents)
        station, count = self._demand.station[rows], self._demand.count[rows]
        rate, price_list = self._tariff.rates[contents], self._tariff.price_list[contents]
        digest = np.add.reduceat(_hashed(_hashed(station) + count.view(np.uint64)), start[:-1])
        digest += _hashed(_hashed(price_list) + rate.view(np.uint64))
        _, first, group = np.unique(digest, return_index=True, return_inverse=True)
        # An equal digest is only a hint. A content that differs from its twin stands for itself.
        twin, itself, owner = first[group], np.arange(len(contents)), owners(start)
        alike = (
            (np.diff(start)[twin] == np.diff(start)) & (rate[twin] == rate) & (price_list[twin] == price_list)
        )
        twin = np.where(alike, twin, itself)
        across = np.arange(len(rows)) + (start[twin] - start[:-1])[owner]
        differs = owner[(station[across] != station) | (count[across] != count)]
        twin[differs] = differs
        return contents[twin]

    def problems(self, contents: Ints) -> Problems:
        """The facility location problems of these contents, in their order."""
        tariff = self._tariff
        start, rows = select(self._demand.start, contents)
        asks = np.bincount(self._demand.station[rows], minlength=self._costs.origin) > 0
        return Problems(
            paths=Paths.of(self._costs.distance, np.flatnonzero(asks)),
            to_origin=self._costs.distance[asks, -1].astype(float),
            prices=tariff.prices,
            own_prices=tariff.own_prices,
            price_list=tariff.price_list[contents],
            rate=tariff.rates[contents],
            start=start,
            station=(np.cumsum(asks) - 1)[self._demand.station[rows]],
            count=self._demand.count[rows].astype(float),
        )

    def _sum(self, by_row: Floats) -> Floats:
        return np.add.reduceat(by_row, self._demand.start[:-1])

    def _copies(self, holds: NDArray[np.bool_]) -> Ints:
        return self._content[holds] * self._costs.origin + self._demand.station[holds]


def _hashed(values: Ints | NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scatter 64-bit values, with the constants of SplitMix64."""
    mixed: NDArray[np.uint64] = values.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))
