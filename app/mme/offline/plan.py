"""Who holds what, who fetches from whom, and what that costs in exact arithmetic."""

from collections.abc import Iterator
from decimal import Decimal, localcontext
from functools import cache, cached_property
from itertools import chain, pairwise
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme.model import FAR, Charges, Demand
from mme.model.money import EXACT, ZERO
from mme.model.values import Ints
from mme.offline.content_prices import ContentPrices
from mme.offline.documents import ContentPlan
from mme.offline.pacing import paced
from mme.offline.ragged import owners, starts

_PARTS_AT_ONCE: Final = 256


class Plan:
    """The holders of each content of a demand. Iterating gives each content's part.

    A holder serves itself. In a collaborative plan any other station fetches from the nearest holder, the
    first listed among equals, or from the origin where that is strictly cheaper; otherwise from the origin.
    """

    def __init__(self, tariff: ContentPrices, demand: Demand, copies: Ints, *, collaborative: bool) -> None:
        """`copies` holds content × K + station for each copy. Those that serve nobody are left out."""
        self.collaborative: Final = collaborative
        self._tariff: Final = tariff
        self._costs: Final = tariff.costs
        self._demand: Final = demand
        content, origin = owners(demand.start), self._costs.origin
        self._source: Final = self._route(np.sort(copies), content, demand.station)
        used = np.sort((content * origin + self._source)[self._source != origin])
        #: The copies that are used, in the same form.
        self.copies: Final = used[np.diff(used, prepend=-1) != 0]

    def holders(self, content: str) -> list[str]:
        """The ids of the stations that hold a content, in the network's order. An unknown one has none."""
        return self._part(content)["holders"]

    def sources(self, content: str) -> dict[str, str]:
        """Where each station that asked for the content fetches it from."""
        return self._part(content)["sources"]

    def __iter__(self) -> Iterator[ContentPlan]:
        firsts = range(0, len(self._demand.contents), _PARTS_AT_ONCE)
        return paced(chain.from_iterable(self._parts(first, first + _PARTS_AT_ONCE) for first in firsts))

    def price(self, demand: Demand | None = None) -> Charges:
        """What the plan costs under its own demand, or under another on the same network.

        Every planned copy is paid for, asked for or not. A content that the plan lacks comes from the origin.
        """
        if demand is None:
            demand, tariff, source = self._demand, self._tariff, self._source
        else:
            unplanned = len(self._numbers)
            numbers = np.array([self._numbers.get(name, unplanned) for name in demand.contents], np.int64)
            source = self._route(self.copies, numbers[owners(demand.start)], demand.station)
            tariff = ContentPrices(self._costs, demand.terms)
        travelled = self._travelled(demand, source)
        by_kind = np.zeros(len(tariff.terms), travelled.dtype)
        np.add.at(by_kind, tariff.kind, travelled)
        with localcontext(EXACT):
            attrition = sum(
                (tariff.rate(kind) * units for kind, units in enumerate(paced(by_kind.tolist()))),
                ZERO,
            )
            return Charges(
                int(_widened(demand.count, demand.count.sum(dtype=float)).sum()), self._caching(), attrition
            )

    def _caching(self) -> Decimal:
        tariff, width = self._tariff, self._costs.origin
        content, holder = np.divmod(self.copies, width)
        pairs, copies = np.unique(tariff.kind[content] * width + holder, return_counts=True)
        total = ZERO
        for pair, count in paced(zip(pairs.tolist(), copies.tolist(), strict=True)):
            kind, station = divmod(pair, width)
            total += tariff.copy_cost(kind, station) * count
        return total

    def _travelled(self, demand: Demand, source: Ints) -> NDArray[Any]:
        """For each content, the units of distance that its requests add up to."""
        distance = self._costs.distance[demand.station, source]
        count = _widened(demand.count, (demand.count * distance.astype(float)).sum())
        return np.add.reduceat(count * distance, demand.start[:-1])

    def _route(self, copies: Ints, content: Ints, station: Ints) -> Ints:
        distance, origin = self._costs.distance, self._costs.origin
        own = content * origin + station
        holds = np.append(copies, -1)[np.searchsorted(copies, own)] == own
        source = np.where(holds, station, origin)
        if not self.collaborative:
            return source
        owner, holder = np.divmod(copies, origin)
        start = starts(owner, len(self._demand.contents) + 1)
        # Round r tries the r-th holder of every row's content. The rows are sorted by their number of
        # holders, most first, so those that take part in a round are a prefix.
        choices = np.where(holds, 0, np.diff(start)[content])
        rows = np.flatnonzero(choices)
        rows = rows[np.argsort(-choices[rows], kind="stable")]
        first, offset = start[content[rows]], station[rows] * (origin + 1)
        nearest, least = np.full(len(rows), origin), np.full(len(rows), FAR)
        left = len(rows) - np.cumsum(np.bincount(choices[rows]))[:-1]
        for rank, count in enumerate(left.tolist()):
            candidate = holder[first[:count] + rank]
            away = distance.take(offset[:count] + candidate)
            nearer = np.flatnonzero(away < least[:count])
            nearest[nearer], least[nearer] = candidate[nearer], away[nearer]
        source[rows] = np.where(distance[station[rows], origin] < least, origin, nearest)
        return source

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {content: number for number, content in enumerate(self._demand.contents)}

    @cached_property
    def _own_travel(self) -> NDArray[Any]:
        return self._travelled(self._demand, self._source)

    def _part(self, content: str) -> ContentPlan:
        if (number := self._numbers.get(content)) is None:
            return {"id": content, "holders": [], "sources": {}, "total": 0}
        return next(self._parts(number, number + 1))

    def _parts(self, first: int, end: int) -> Iterator[ContentPlan]:
        demand, tariff, origin = self._demand, self._tariff, self._costs.origin
        name = self._costs.sources.__getitem__
        start = demand.start[first : end + 1]
        rows = slice(start[0], start[-1])
        stations, sources = demand.station[rows].tolist(), self._source[rows].tolist()

        @cache  # Rarely requested contents are many, and most of them have the same few totals.
        def total(kind: int, travel: int, *holders: int) -> float:
            cost = EXACT.multiply(tariff.rate(kind), travel)
            for holder in holders:
                cost = EXACT.add(cost, tariff.copy_cost(kind, holder))
            return float(cost)

        for content, kind, travel, (at, stop) in zip(
            demand.contents[first:end],
            tariff.kind[first:end].tolist(),
            self._own_travel[first:end].tolist(),
            pairwise((start - start[0]).tolist()),
            strict=True,
        ):
            used = sources[at:stop]
            holders = sorted(set(used) - {origin})
            yield {
                "id": content,
                "holders": list(map(name, holders)),
                "sources": dict(zip(map(name, stations[at:stop]), map(name, used), strict=True)),
                "total": total(kind, travel, *holders),
            }


def _widened(values: Ints, reach: float) -> NDArray[Any]:
    """The values as Python's unbounded integers if a sum of them may `reach` beyond 64 bits."""
    return values.astype(object) if reach >= 2**62 else values
