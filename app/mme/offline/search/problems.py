"""What a worker is given and what it gives back. Each content is one facility location problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mme.errors import InvalidInputError
from mme.model import FAR
from mme.model.values import MAX_COST, Floats, Ints
from mme.offline.documents import Method

#: A search is over at this relative gap: well inside the promised 1e-9, well above rounding error.
TOLERANCE: Final = 1e-11

_QUICK_TO_COPY: Final = 4_000_000


class Bounds(NamedTuple):
    """The best holders found, their cost, and a cost that none can beat."""

    holders: Ints
    upper: float
    lower: float


@dataclass(frozen=True)
class Problem:
    """Client j pays `count[j] * distance[station[j], i]` to fetch from i, or else `origin[j]`."""

    opening: Floats
    distance: Floats
    station: Ints
    count: Floats
    origin: Floats

    def matrix(self) -> Floats:
        """What each client (a row) pays to fetch from each station (a column)."""
        return self.distance[self.station] * self.count[:, None]

    def cost(self, holders: Ints) -> float:
        """What the content costs with these holders, if every client takes its cheapest source."""
        nearest = self.distance[self.station[:, None], holders].min(axis=1, initial=np.inf)
        return float(self.opening[holders].sum() + np.minimum(nearest * self.count, self.origin).sum())


class Paths(NamedTuple):
    """Some rows of a cost matrix.

    Copying the rows of a large matrix takes seconds. That is left to a worker, which a deadline can cut off.
    """

    matrix: Ints
    rows: Ints

    @classmethod
    def of(cls, matrix: Ints, rows: Ints) -> "Paths":
        """These rows of the matrix: copied now if they are few, and otherwise later."""
        few = len(rows) * len(matrix) <= _QUICK_TO_COPY
        return cls(matrix[rows], np.arange(len(rows))) if few else cls(matrix, rows)

    def between_stations(self) -> Floats:
        """The rows as floats, without the origin's column. Stations that no path joins are infinitely far."""
        distance = np.empty((len(self.rows), self.matrix.shape[1] - 1))
        for place, row in enumerate(self.rows.tolist()):
            distance[place] = self.matrix[row, :-1]
        distance[distance == FAR] = np.inf
        return distance


@dataclass(frozen=True)
class Problems:
    """Problems that share one table of distances. Whatever is impossible costs infinity."""

    paths: Floats | Paths
    to_origin: Floats
    prices: Floats
    own_prices: Sequence[Mapping[int, float]]
    price_list: Ints
    rate: Floats
    """What a unit of distance costs in each problem."""
    start: Ints
    station: Ints
    count: Floats

    def __len__(self) -> int:
        return len(self.rate)

    def __getitem__(self, number: int) -> Problem:
        """One problem, in units of distance. Its costs are then often whole, which shortens a proof."""
        prices = self.prices
        if own := self.own_prices[self.price_list[number]]:
            prices = prices.copy()
            prices[list(own)] = list(own.values())
        rows = slice(self.start[number], self.start[number + 1])
        station, count = self.station[rows], self.count[rows]
        with np.errstate(over="ignore"):
            opening = prices / self.rate[number]
        return Problem(opening, self.distance, station, count, self.to_origin[station] * count)

    @property
    def pairs(self) -> Ints:
        """How many pairs of a client and a station each problem has: a measure of its work."""
        return np.diff(self.start) * len(self.prices)

    @cached_property
    def distance(self) -> Floats:
        """From each station that asks (a row) to every station."""
        return self.paths.between_stations() if isinstance(self.paths, Paths) else self.paths

    @cached_property
    def nearest_first(self) -> NDArray[np.uint32]:
        """Each row's columns by distance. Sorting once spares every content a sort."""
        return np.argsort(self.distance, axis=1, kind="stable").astype(np.uint32)

    @cached_property
    def whole_distances(self) -> bool:
        """Whether every distance is a whole number."""
        return all((np.rint(costs) == costs).all() for costs in (self.distance, self.to_origin))


class Task(NamedTuple):
    """Some problems to work on."""

    numbers: Sequence[int]
    method: Method
    gap: float
    known: Bounds | None = None
    """From the first look at a problem. With it, the task is to close that one problem's gap."""


class Finding(NamedTuple):
    """What a worker has found out about one problem."""

    number: int
    bounds: Bounds
    state: Literal["searching", "set aside", "closed", "stalled"]
    """A problem is closed when its bounds meet the task's gap, and stalled if they can get no closer."""


#: Takes findings while a task is under way.
Report = Callable[[Sequence[Finding]], None]


def matrix_problems(opening: ArrayLike, serving: ArrayLike) -> Problems:
    """A facility location matrix as one content that every client asks for once.

    Raises `InvalidInputError` if the shapes disagree, a value is no cost, or a client cannot be served.
    """
    try:
        prices, costs = np.array(opening, np.float64), np.array(serving, np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError("opening must be a list of numbers, and serving a table of them") from None
    if prices.ndim != 1 or costs.ndim != 2 or len(costs) != len(prices) or not costs.size:
        raise InvalidInputError(
            "serving needs a row for each opening cost and a column for each client: "
            f"the shapes are {costs.shape} and {prices.shape}"
        )
    for name, values in (("opening", prices), ("serving", costs)):
        if len(wrong := np.argwhere(~((values >= 0) & (values <= MAX_COST) | (values == np.inf)))):
            place = "".join(f"[{at}]" for at in wrong[0])
            raise InvalidInputError(f"{name}{place}: {values[*wrong[0]]} is not a cost from 0 to {MAX_COST}")
    if len(stranded := np.flatnonzero(np.isinf(prices + costs.T).all(axis=1))):
        raise InvalidInputError(f"no facility can serve client {stranded[0]}")
    clients = costs.shape[1]
    return Problems(
        paths=np.ascontiguousarray(costs.T),
        to_origin=np.full(clients, np.inf),
        prices=prices,
        own_prices=[{}],
        price_list=np.zeros(1, np.int64),
        rate=np.ones(1),
        start=np.array([0, clients]),
        station=np.arange(clients),
        count=np.ones(clients),
    )
