"""The core of a problem: the choices that may still belong to a better plan."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mme._jit import lean
from mme.model.values import Floats, Ints

Numbers = NDArray[np.uint32]  # unsigned, so that indexing needs no test for a negative index
Flags = NDArray[np.bool_]


class Core(NamedTuple):
    """Client j's arcs are `start[j]` to `start[j + 1]`, cheapest first, and all cheaper than `cap[j]`.

    A client can always get by for its cap: from the origin, or by paying alone for the facility `spare[j]`
    (−1 for the origin). No best plan serves it for more. So capping leaves the optimum as it is, and it
    removes the huge costs that would swamp floating point. A facility that must be open has the opening
    cost 0, which turns its arcs into caps. One that must not has an infinite one.
    """

    opening: Floats
    start: Numbers
    facility: Numbers
    cost: Floats
    cap: Floats
    spare: Ints


def gather(
    opening: Floats, distance: Floats, nearest_first: Numbers, station: Ints, count: Floats, origin: Floats
) -> Core:
    """The core of a whole problem."""
    core = allocate(opening, len(station), len(station) * len(opening))
    return _trimmed(core, gather_into(distance, nearest_first, station, count, origin, core))


def narrow(wide: Core, opening: Floats, offer: Floats, reduced: Floats, slack: float) -> Core:
    """What is left of a core under new opening costs.

    An arc is dropped too if using it would raise the relaxation's bound by more than `slack`.
    """
    core = allocate(opening, len(wide.cap), len(wide.cost))
    return _trimmed(core, _narrow(wide, offer, reduced, slack, core))


def allocate(opening: Floats, clients: int, arcs: int) -> Core:
    """A core with these opening costs, and empty arrays for the rest."""
    start, facility = np.empty(clients + 1, np.uint32), np.empty(arcs, np.uint32)
    return Core(opening, start, facility, np.empty(arcs), np.empty(clients), np.empty(clients, np.int64))


def _trimmed(core: Core, arcs: int) -> Core:
    return Core(core.opening, core.start, core.facility[:arcs], core.cost[:arcs], core.cap, core.spare)


@lean
def gather_into(
    distance: Floats, nearest_first: Numbers, station: Ints, count: Floats, origin: Floats, core: Core
) -> int:
    """Fill in a core that has only its opening costs, and return the number of its arcs."""
    opening, start, facility, cost, cap, spare = core
    arcs = start[0] = 0
    for j in range(len(station)):
        row, limit, spare[j] = station[j], origin[j], -1
        for rank in range(len(opening)):
            i = nearest_first[row, rank]
            price = distance[row, i] * count[j]
            if price >= limit:
                break
            if price + opening[i] < limit:
                limit, spare[j] = price + opening[i], i
            if price < limit and opening[i] < np.inf:
                facility[arcs], cost[arcs] = i, price
                arcs += 1
        while arcs > start[j] and cost[arcs - 1] >= limit:
            arcs -= 1
        cap[j], start[j + 1] = limit, arcs
    return arcs


@lean
def _narrow(wide: Core, offer: Floats, reduced: Floats, slack: float, core: Core) -> int:
    opening, start, facility, cost, cap, spare = core
    arcs = start[0] = 0
    for j in range(len(cap)):
        limit, spare[j] = wide.cap[j], wide.spare[j]
        for arc in range(wide.start[j], wide.start[j + 1]):
            i, price = wide.facility[arc], wide.cost[arc]
            if price >= limit or price - offer[j] > slack:
                break
            if price + opening[i] < limit:
                limit, spare[j] = price + opening[i], i
            if price < limit and opening[i] < np.inf and price - offer[j] + max(reduced[i], 0.0) <= slack:
                facility[arcs], cost[arcs] = i, price
                arcs += 1
        while arcs > start[j] and cost[arcs - 1] >= limit:
            arcs -= 1
        cap[j], start[j + 1] = limit, arcs
    return arcs
