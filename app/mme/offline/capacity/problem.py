"""A demand on stations with capacities, as the one problem that a worker is given, and its first plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from mme.errors import LimitError
from mme.model import Demand
from mme.model.values import Floats, Ints
from mme.offline.content_prices import ContentPrices
from mme.offline.pacing import paced
from mme.offline.ragged import owners, starts
from mme.offline.search.problems import Problems

#: The `room` of a station that can hold everything.
UNLIMITED: Final = -1

_DEFAULT_GAP: Final = 0.01
# The search keeps a few tables with a byte for each pair of a content and a station.
_MOST_PAIRS: Final = 10**9


@dataclass(frozen=True)
class Space:
    """Sizes and capacities as whole numbers of one unit, so that it is exactly known what fits."""

    weight: NDArray[Any]
    """Each content's size. These are Python's own integers if their sum does not fit in 62 bits."""
    room: Sequence[int]

    @classmethod
    def if_limited(cls, prices: ContentPrices) -> "Space | None":
        """The space of a demand, or None if every station could hold all its contents together."""
        if all(capacity is None for capacity in prices.costs.capacity):
            return None
        # The unit is the largest that measures every size.
        sizes = [Fraction(terms.size) for terms in paced(prices.terms)]
        denominator = math.lcm(*{size.denominator for size in sizes})
        whole = [size.numerator * (denominator // size.denominator) for size in sizes]
        divisor = math.gcd(*whole) or 1
        weight = np.array([each // divisor for each in whole], object)[prices.kind]
        total = weight.sum()
        limits = [
            total if capacity is None else Fraction(capacity) * denominator // divisor
            for capacity in prices.costs.capacity
        ]
        room = [UNLIMITED if limit >= total else limit for limit in limits]
        if max(room) == UNLIMITED:
            return None
        return cls(weight.astype(np.int64) if total < 2**62 else weight, room)

    def overfull(self, copies: Ints) -> list[int]:
        """The stations at which these copies do not fit. A copy is the number content × K + station."""
        content, station = np.divmod(copies, len(self.room))
        load = np.zeros(len(self.room), self.weight.dtype)
        np.add.at(load, station, self.weight[content])
        return [k for k, used in enumerate(load.tolist()) if UNLIMITED != self.room[k] < used]

    def allows(self, content: Ints, station: Ints) -> NDArray[np.bool_]:
        """For each pair, whether the content would fit the station if that were empty."""
        room = np.array(self.room, self.weight.dtype)[station]
        fits: NDArray[np.bool_] = (room == UNLIMITED) | (self.weight[content] <= room)
        return fits


def pack_greedily(prices: ContentPrices, demand: Demand, space: Space) -> tuple[Ints, float]:
    """A first plan, in which each station takes for itself what saves most for its size, while that fits.

    Returns its copies, and a cost that no plan without collaboration can beat.
    """
    stations = len(space.room)
    content = owners(demand.start)
    from_origin = prices.rates[content] * demand.count * prices.costs.distance[demand.station, -1]
    price = prices.price(content, demand.station)
    wanted = np.flatnonzero((price < from_origin) & space.allows(content, demand.station))
    wanted = wanted[np.lexsort(((price - from_origin)[wanted], demand.station[wanted]))]
    start = starts(demand.station[wanted], stations)
    held = np.zeros(len(content))
    for station, room in enumerate(paced(space.room)):
        rows = wanted[start[station] : start[station + 1]]
        load = np.cumsum(space.weight[content[rows]])
        fitting = len(rows) if room == UNLIMITED else int(np.searchsorted(load, room, "right"))
        held[rows[:fitting]] = 1
        if fitting < len(rows):
            # The bound may take the part of the next content that fits. It never counts as a whole.
            weight = int(space.weight[content[rows[fitting]]])
            held[rows[fitting]] = min(1 - (int(load[fitting]) - room) / weight, np.nextafter(1, 0))
    cost = from_origin * (1 - held) + np.where(held > 0, price, 0) * held
    return (content * stations + demand.station)[held == 1], float((cost * prices.sizes[content]).sum())


def isolated(contents: Problems, asking: Ints) -> Problems:
    """The problems in which each of the `asking` stations reaches only itself and the origin."""
    paths = np.full((len(asking), len(contents.prices)), np.inf)
    paths[np.arange(len(asking)), asking] = 0
    return replace(contents, paths=paths)


@dataclass(frozen=True)
class CapacityProblem:
    """The contents' problems, tied together by the stations' room.

    To a schedule it is one problem, whose holders are copies, each the number content × K + station.
    """

    contents: Problems
    size: Floats
    space: Space
    first_plan: Ints
    first_bound: float = 0
    given_gap: float | None = None
    has_deadline: bool = False

    def __post_init__(self) -> None:
        if len(self.size) * len(self.space.room) > _MOST_PAIRS:
            raise LimitError(
                f"the optimum under capacities takes at most {_MOST_PAIRS:,} pairs of a content and a "
                f"station, and {len(self.size):,} contents at {len(self.space.room):,} stations are more"
            )

    def __len__(self) -> int:
        return 1

    @property
    def gap(self) -> float:
        """The caller's gap, or else the default."""
        return _DEFAULT_GAP if self.given_gap is None else self.given_gap

    @property
    def pairs(self) -> Ints:
        """The work of all contents together, in the measure of `Problems.pairs`."""
        return np.array([self.contents.pairs.sum()])

    @cached_property
    def price_lists(self) -> Floats:
        """The caching costs by price list and station."""
        lists = np.tile(self.contents.prices, (len(self.contents.own_prices), 1))
        for prices, own in zip(lists, self.contents.own_prices, strict=True):
            prices[list(own)] = list(own.values())
        return lists
