"""The upper bound: open, close or swap one facility for as long as that pays."""

from typing import NamedTuple

import numpy as np

from mme._jit import lean
from mme.model.values import Floats, Ints
from mme.offline.search.kernels.core import Core, Flags


class Workspace(NamedTuple):
    """The arrays that `descend` works in."""

    by_facility: Floats
    second: Floats
    """What each client would pay without its source."""
    head: Ints
    """For each facility, the first of the clients that it serves, or −1."""
    chain: Ints
    """For each client, the next one with the same source, or −1."""

    @classmethod
    def for_core(cls, core: Core) -> "Workspace":
        """Arrays that are large enough for this core."""
        facilities, clients = len(core.opening), len(core.cap)
        head, chain = np.empty(facilities, np.int64), np.empty(clients, np.int64)
        return cls(np.empty((3, facilities)), np.empty(clients), head, chain)


@lean
def descend(core: Core, is_open: Flags, first: Floats, workspace: Workspace) -> float:
    """Take `is_open` to a local optimum and return its cost in the core.

    `first` receives what each client would pay if it also bore a part of its facility's opening cost.
    """
    # All moves are priced in two sweeps, as by Resende and Werneck: a swap saves the gain of opening the
    # one, less the loss of closing the other, plus an extra for the clients that pass between the two.
    opening, start, facility, cost, cap, _ = core
    scratch, second, head, chain = workspace
    gain, loss, extra = scratch[0], scratch[1], scratch[2]
    previous = np.inf
    while True:
        total = 0.0
        for i in range(len(opening)):
            gain[i], loss[i], extra[i], head[i] = -opening[i], -opening[i], 0.0, -1
            if is_open[i]:
                total += opening[i]
        for j in range(len(cap)):
            source = -1
            first[j] = second[j] = cap[j]
            for arc in range(start[j], start[j + 1]):
                if is_open[facility[arc]]:
                    if source >= 0:
                        second[j] = cost[arc]
                        break
                    source, first[j] = int(facility[arc]), cost[arc]
            paid = first[j]
            total += paid
            for arc in range(start[j], start[j + 1]):
                if cost[arc] >= paid:
                    break
                gain[facility[arc]] += paid - cost[arc]
            if source >= 0:
                loss[source] += second[j] - paid
                chain[j], head[source] = head[source], j

        saving, enters, leaves = total * 1e-13, -1, -1
        for i in range(len(opening)):
            if is_open[i] and -loss[i] > saving:
                saving, enters, leaves = -loss[i], -1, i
            elif not is_open[i] and gain[i] > saving:
                saving, enters, leaves = gain[i], i, -1
        for out in range(len(opening)):
            j = head[out]
            if j < 0:
                continue
            while j >= 0:
                near, far = first[j], second[j]
                for arc in range(start[j], start[j + 1]):
                    if cost[arc] >= far:
                        break
                    extra[facility[arc]] += far - (cost[arc] if cost[arc] > near else near)
                j = chain[j]
            for i in range(len(opening)):
                if gain[i] - loss[out] + extra[i] > saving and not is_open[i]:
                    saving, enters, leaves = gain[i] - loss[out] + extra[i], i, out
                extra[i] = 0.0

        if (enters < 0 and leaves < 0) or total >= previous:  # rounding could make a circle look downhill
            break
        previous = total
        if enters >= 0:
            is_open[enters] = True
        if leaves >= 0:
            is_open[leaves] = False

    for i in range(len(opening)):
        j = head[i]
        while j >= 0 and loss[i] > 0:
            first[j] += (second[j] - first[j]) * opening[i] / (loss[i] + opening[i])
            j = chain[j]
    return total


@lean
def add_spares(core: Core, is_open: Flags) -> None:
    """Open the spare of each client that is left on its cap. The true cost is then at most the core's."""
    for j in range(len(core.cap)):
        served = False
        for arc in range(core.start[j], core.start[j + 1]):
            if is_open[core.facility[arc]]:
                served = True
                break
        if not served and core.spare[j] >= 0:
            is_open[core.spare[j]] = True
