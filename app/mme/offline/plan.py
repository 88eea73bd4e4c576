"""Who holds what, who fetches from whom, and what that costs in exact arithmetic."""

from collections.abc import Iterator
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme.model import FAR, Charges, Demand
from mme.model.money import EXACT, ZERO
from mme.model.values import Ints
from mme.offline.documents import ContentPlan
from mme.offline.pacing import paced
from mme.offline.ragged import owners, starts
from mme.offline.tariff import Tariff


class Plan:
    """The holders of each content of a demand. Iterating gives each content's part.

    A holder serves itself. In a collaborative plan any other station fetches from the nearest holder, the
    first listed among equals, or from the origin where that is strictly cheaper; otherwise from the origin.
    """

    def __init__(self, tariff: Tariff, demand: Demand, copies: Ints, *, collaborative: bool) -> None:
        """`copies` holds content × K + station for each copy. Those that serve nobody are left out."""
        self.collaborative: Final = collaborative
        self._tariff: Final = tariff
        self._costs: Final = tariff.costs
        self._demand: Final = demand
        content, origin = owners(demand.start), self._costs.origin
        self._source: Final = self._route(np.sort(copies), content, demand.station)
        used = np.sort((content * origin + self._source)[self._source != origin])
        self._copies: Final = used[np.diff(used, prepend=-1) != 0]

    def holders(self, content: str) -> list[str]:
        """In the network's order. A content that nobody asked for has none."""
        return self._part(self._numbers[content])["holders"] if content in self._numbers else []

    def sources(self, content: str) -> dict[str, str]:
        """Where each station that asked for the content fetches it from."""
        return self._part(self._numbers[content])["sources"] if content in self._numbers else {}

    def __iter__(self) -> Iterator[ContentPlan]:
        return map(self._part, paced(range(len(self._demand.contents)), 32))

    def price(self, demand: Demand | None = None) -> Charges:
        """What the plan costs under its own demand, or under another on the same network.

        Every planned copy is paid for, asked for or not. A content that the plan lacks comes from the origin.
        """
        if demand is None:
            demand, tariff, source = self._demand, self._tariff, self._source
        else:
            unplanned = len(self._numbers)
            numbers = np.array([self._numbers.get(name, unplanned) for name in demand.contents], np.int64)
            source = self._route(self._copies, numbers[owners(demand.start)], demand.station)
            tariff = Tariff(self._costs, demand.terms)
        travelled = self._travelled(demand, source)
        by_kind = np.zeros(len(tariff.kinds), travelled.dtype)
        np.add.at(by_kind, tariff.kind, travelled)
        with localcontext(EXACT):
            attrition = sum(
                (
                    tariff.kinds[kind].size * tariff.exact_rate(kind) * units
                    for kind, units in enumerate(paced(by_kind.tolist()))
                ),
                ZERO,
            )
            return Charges(
                int(_widened(demand.count, demand.count.sum(dtype=float)).sum()), self._caching(), attrition
            )

    def _caching(self) -> Decimal:
        tariff, width = self._tariff, self._costs.origin
        content, holder = np.divmod(self._copies, width)
        pairs, copies = np.unique(tariff.kind[content] * width + holder, return_counts=True)
        total = ZERO
        for pair, count in paced(zip(pairs.tolist(), copies.tolist(), strict=True)):
            kind, station = divmod(pair, width)
            total += tariff.kinds[kind].size * tariff.exact_price(kind, station) * count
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
        # Round r tries every row's r-th holder. With the rows that have most holders first, it is a slice.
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

    def _part(self, number: int) -> ContentPlan:
        demand, tariff, names = self._demand, self._tariff, self._costs.sources
        rows = slice(demand.start.item(number), demand.start.item(number + 1))
        stations, sources = demand.station[rows].tolist(), self._source[rows].tolist()
        holders = sorted(set(sources) - {self._costs.origin})
        kind = tariff.kind.item(number)
        total = EXACT.multiply(tariff.exact_rate(kind), self._own_travel.item(number))
        for holder in holders:
            total = EXACT.add(total, tariff.exact_price(kind, holder))
        return {
            "id": demand.contents[number],
            "holders": [names[holder] for holder in holders],
            "sources": {names[at]: names[source] for at, source in zip(stations, sources, strict=True)},
            "total": float(EXACT.multiply(total, tariff.kinds[kind].size)),
        }


def _widened(values: Ints, reach: float) -> NDArray[Any]:
    """Python's own integers, where a sum may reach beyond 64 bits."""
    return values.astype(object) if reach >= 2**62 else values
