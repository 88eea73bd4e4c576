"""The compiled moves of the search under capacities, with the arrays that they work in."""

from typing import Final, NamedTuple

import numpy as np

from mme.model.values import Floats, Ints
from mme.offline.capacity.kernels.contents import ContentScratch, place_contents
from mme.offline.capacity.kernels.knapsack import Knapsack
from mme.offline.capacity.kernels.stations import Instance, Service, relax, respond, route_all
from mme.offline.capacity.problem import UNLIMITED, CapacityProblem
from mme.offline.ragged import owners
from mme.offline.search.kernels.core import Flags, allocate

# The kernels count room in at most this many units, where floats and sums of integers are still exact.
_MOST_ROOM: Final = 2**52
# One knapsack may try this many changes to its greedy packing, which takes some milliseconds.
_KNAPSACK_CHANGES: Final = 200_000
# The share of its largest term by which rounding may have raised a bound.
_ROUNDING: Final = 1e-13


class Relaxed(NamedTuple):
    """The relaxation at one set of offers."""

    bound: float
    holds: Flags
    """By station and content. Each station's copies were packed to fit."""
    served: Floats
    """How many of those copies each row would use. In a plan that is at most one."""
    space_price: Floats


class Moves:
    """The moves on one problem. A placement, `holds`, is a table of flags by station and content."""

    def __init__(self, problem: CapacityProblem) -> None:
        contents = problem.contents
        content = owners(contents.start)
        rate = contents.rate[content] * contents.count
        weight, room, rounded = _in_machine_integers(problem)
        self.instance: Final = Instance(
            start=contents.start,
            client=contents.station,
            # A row that pays nothing at the origin needs no copy. A rate of 0 times infinity would be NaN.
            rate=np.where(rate > 0, rate, 1),
            origin=rate * contents.to_origin[contents.station],
            distance=contents.distance,
            distance_to=np.ascontiguousarray(contents.distance.T),
            nearest_first=contents.nearest_first,
            size=problem.size,
            weight=weight,
            prices=problem.price_lists,
            price_list=contents.price_list,
        )
        self.room: Final = room
        #: The size of each row's content.
        self.row_size: Final[Floats] = problem.size[content]
        # A bound must hold for every plan that fits, also if it fits only with the sizes before rounding.
        self._room_for_bounds: Final = np.where(room == UNLIMITED, room, room + rounded)
        self._sack: Final = Knapsack.for_items(len(weight), _KNAPSACK_CHANGES)
        self._totals: Final = np.empty(len(weight))
        self._service: Final = Service(
            np.empty(len(rate), np.int64), np.empty(len(rate)), np.empty(len(rate))
        )
        clients = int(np.diff(contents.start).max())
        self._core: Final = allocate(np.empty(len(room)), clients, clients * len(room))

    def placement(self, copies: Ints) -> Flags:
        """The placement with these copies, each the number content × K + station."""
        holds = np.zeros((len(self.room), len(self.instance.size)), np.bool_)
        holds[copies % len(self.room), copies // len(self.room)] = True
        return holds

    def cost(self, holds: Flags) -> float:
        """What a placement costs, whether or not it fits."""
        instance = self.instance
        route_all(instance, holds, self._service)
        station, content = np.nonzero(holds)
        caching = dot(instance.prices[instance.price_list[content], station], instance.size[content])
        return caching + dot(self._service.first, self.row_size)

    def relax(self, offer: Floats, tolerance: float) -> Relaxed:
        """The relaxation at these offers, with each knapsack solved to within a relative `tolerance`."""
        holds = np.empty((len(self.room), len(self.instance.size)), np.bool_)
        served, price = np.empty(len(offer)), np.empty(len(self.room))
        room = self._room_for_bounds
        bound = relax(
            self.instance, room, offer, float(tolerance), self._sack, self._totals, holds, served, price
        )
        return Relaxed(bound - _ROUNDING * dot(offer, self.row_size), holds, served, price)

    def respond(self, holds: Flags, order: Ints, tolerance: float) -> Floats:
        """Give each station its best response in turn, after which `holds` fits.

        Returns what a unit of each station's room was worth to it.
        """
        instance, service = self.instance, self._service
        route_all(instance, holds, service)
        scratch = np.empty(len(instance.rate)), self._totals, np.empty(len(instance.size), np.bool_)
        price = np.zeros(len(self.room))
        for k in order.tolist():
            price[k] = respond(
                instance, k, self.room.item(k), float(tolerance), self._sack, service, *scratch, holds
            )
        return price

    def place(self, holds: Flags, space_price: Floats, stiffness: Floats) -> Floats:
        """Place each content in turn at these prices of room, and return the prices that this leads to.

        `holds` need not fit afterwards.
        """
        load, _ = self._sweep(holds, space_price, stiffness, steps=0)
        return np.maximum(0, space_price + stiffness * (load - self.room))

    def offers(self, holds: Flags, space_price: Floats, steps: int) -> Floats:
        """Offers for `relax`, from so many steps on each content's own bound at these prices of room."""
        return self._sweep(holds.copy(), space_price, np.zeros(len(holds)), steps)[1]

    def _sweep(
        self, holds: Flags, space_price: Floats, stiffness: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        instance, room, core = self.instance, self.room, self._core
        station, content = np.nonzero(holds)
        load = np.bincount(station, instance.weight[content], len(room)).astype(np.float64)
        offer = np.empty(len(instance.rate))
        scratch = ContentScratch.for_core(core)
        place_contents(instance, room, space_price, stiffness, steps, scratch, load, holds, offer)
        return load, offer


def dot(left: Floats, right: Floats) -> float:
    """The scalar product. NumPy's own would start threads, and its sum would depend on their number."""
    return float((left * right).sum())


def copies_of(holds: Flags) -> Ints:
    """The copies of a placement, each as the number content × K + station."""
    return np.flatnonzero(holds.T)


def _in_machine_integers(problem: CapacityProblem) -> tuple[Ints, Ints, int]:
    """Weights and room in a unit that is coarse enough for the kernels, and how many weights were rounded.

    Weights are rounded up and room is rounded down, so whatever fits in this unit fits exactly.
    """
    space = problem.space
    unit = max(space.room) // _MOST_ROOM + 1
    weight = np.minimum(-(-space.weight // unit), 2 * _MOST_ROOM).astype(np.int64)
    room = np.array([each // unit for each in space.room], np.int64)
    return weight, room, int(np.count_nonzero(space.weight % unit))
