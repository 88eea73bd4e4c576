"""The move that places one content at a time, where room has a price that rises as a station fills.

This is a step of the method of multipliers. It moves copies between stations, which no station's best
response can do. It leaves stations near their capacity, but not always within it.
"""

from typing import Final, NamedTuple

import numpy as np

from mme._jit import lean
from mme.model.values import Floats, Ints
from mme.offline.capacity.kernels.stations import Instance
from mme.offline.search.kernels.core import Core, Flags, gather_into
from mme.offline.search.kernels.local_search import Workspace, add_spares, descend
from mme.offline.search.kernels.relaxation import FIRST_STEP, ascend_in

# A content's offers are good enough once their bound is this share of its cost.
_CLOSE: Final = 0.9999


class ContentScratch(NamedTuple):
    """The arrays in which one content after another is placed."""

    core: Core
    workspace: Workspace
    is_open: Flags
    usage: Floats
    by_client: Floats
    by_facility: Floats

    @classmethod
    def for_core(cls, core: Core) -> "ContentScratch":
        """`core` must have room for the largest content."""
        facilities, clients = len(core.opening), len(core.cap)
        return cls(
            core=core,
            workspace=Workspace.for_core(core),
            is_open=np.empty(facilities, np.bool_),
            usage=np.zeros(facilities),
            by_client=np.zeros((3, clients)),
            by_facility=np.zeros((2, facilities)),
        )


@lean
def place_contents(
    instance: Instance,
    room: Ints,
    space_price: Floats,
    stiffness: Floats,
    steps: int,
    scratch: ContentScratch,
    load: Floats,
    holds: Flags,
    offers: Floats,
) -> None:
    """Take each content's holders in turn to a local optimum, and keep `load` up to date.

    A unit of room at station k costs `space_price[k]`, plus `stiffness[k]` for each unit by which the station
    is over its room, and never less than 0. `offers` receives each row's offer after so many `steps` on its
    content's own lower bound.
    """
    core, workspace, is_open, usage, by_client, by_facility = scratch
    for j in range(len(instance.size)):
        weight = float(instance.weight[j])
        for k in range(len(room)):
            is_open[k] = holds[k, j]
            load[k] -= weight * holds[k, j]
            core.opening[k] = instance.prices[instance.price_list[j], k]
            if 0 <= room[k] < weight:
                core.opening[k] = np.inf
                is_open[k] = False
            elif room[k] >= 0:
                midway = space_price[k] + stiffness[k] * (load[k] + weight / 2 - room[k])
                core.opening[k] += max(0.0, midway) * weight / instance.size[j]
        first, end = instance.start[j], instance.start[j + 1]
        own = Core(core.opening, core.start, core.facility, core.cost, core.cap[: end - first], core.spare)
        client, rate, origin = (
            instance.client[first:end],
            instance.rate[first:end],
            instance.origin[first:end],
        )
        gather_into(instance.distance, instance.nearest_first, client, rate, origin, own)
        offer = offers[first:end]
        cost = descend(own, is_open, offer, workspace)
        for row in range(end - first):
            by_client[1, row] = 0.0  # The ascent starts with no direction.
        ascend_in(own, offer, usage, by_client, by_facility, cost, cost * _CLOSE, FIRST_STEP, steps)
        add_spares(own, is_open)
        for k in range(len(room)):
            holds[k, j] = is_open[k]
            load[k] += weight * is_open[k]
