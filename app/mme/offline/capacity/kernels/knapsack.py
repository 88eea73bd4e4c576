"""The 0-1 knapsack problem of one station: which contents save most within its capacity.

The method is Pisinger's: dynamic programming on a core of items that grows outward from the break item, which
is the first that the greedy order cannot fit. Its work is limited, and it always gives a valid upper bound.
"""

from typing import Final, NamedTuple

import numpy as np

from mme._jit import lean
from mme.model.values import Floats, Ints
from mme.offline.search.kernels.core import Flags

# The shortlist keeps at least this many items, and enough of them to fill the room one and a half times.
_SHORTLIST: Final = 256


class Knapsack(NamedTuple):
    """The arrays that `shortlist` and `pack` work in. They are reused from one station to the next."""

    item: Ints
    """The shortlisted contents."""
    density: Floats
    """What each of them saves for a unit of its weight."""
    taken: Flags
    state_weight: Ints
    """A state is a way to pack the items. Each of the two rows is a list of states, lightest first."""
    state_profit: Floats
    state_change: Ints
    """The last change by which a state differs from the greedy packing, or −1."""
    change_item: Ints
    change_before: Ints

    @classmethod
    def for_items(cls, items: int, changes: int) -> "Knapsack":
        """Arrays for so many items. `pack` gives up its proof when it has tried so many `changes`."""
        return cls(
            item=np.empty(items + 1, np.int64),
            density=np.empty(items + 1),
            taken=np.empty(items + 1, np.bool_),
            state_weight=np.empty((2, changes + 1), np.int64),
            state_profit=np.empty((2, changes + 1)),
            state_change=np.empty((2, changes + 1), np.int64),
            change_item=np.empty(changes, np.int64),
            change_before=np.empty(changes, np.int64),
        )


@lean
def shortlist(
    sack: Knapsack, listed: int, load: int, item: int, weight: Ints, room: int, keep_all: bool
) -> tuple[int, int, float]:
    """Add an item, whose density is in `sack.density[listed]`, to a heap with the least dense on top.

    `listed` and `load` are the heap's length and weight. Returns their new values, and the highest density
    among the items that were dropped to keep the heap short, or 0.
    """
    density, at = sack.density[listed], listed
    while at > 0 and sack.density[(at - 1) // 2] > density:
        sack.density[at], sack.item[at] = sack.density[(at - 1) // 2], sack.item[(at - 1) // 2]
        at = (at - 1) // 2
    sack.density[at], sack.item[at] = density, item
    listed += 1
    load += weight[item]
    dropped = 0.0
    while not keep_all and listed > _SHORTLIST and load - weight[sack.item[0]] > room + room // 2:
        dropped = sack.density[0]
        load -= weight[sack.item[0]]
        listed -= 1
        _move_top_to(sack, listed)
    return listed, load, dropped


@lean
def _move_top_to(sack: Knapsack, end: int) -> None:
    """Take the top off a heap of `end` + 1 items, and put it in the place that this frees."""
    density, item = sack.density[end], sack.item[end]
    sack.density[end], sack.item[end] = sack.density[0], sack.item[0]
    at = 0
    while 2 * at + 1 < end:
        child = 2 * at + 1
        if child + 1 < end:
            child += sack.density[child + 1] < sack.density[child]
        if sack.density[child] >= density:
            break
        sack.density[at], sack.item[at] = sack.density[child], sack.item[child]
        at = child
    sack.density[at], sack.item[at] = density, item


@lean
def pack(
    sack: Knapsack, listed: int, weight: Ints, room: int, unlisted: float, tolerance: float
) -> tuple[float, float, float]:
    """Sort the shortlist, and mark in `sack.taken` a packing within a relative `tolerance` of the best.

    No item that is missing from the list is denser than `unlisted`. Returns the packing's profit, a profit
    that no packing exceeds, and the density of the break item, which is the price of a unit of room.
    """
    for end in range(listed - 1, 0, -1):
        _move_top_to(sack, end)
    split, load, best = 0, 0, 0.0
    while split < listed and load + weight[sack.item[split]] <= room:
        load += weight[sack.item[split]]
        best += weight[sack.item[split]] * sack.density[split]
        split += 1
    for at in range(listed):
        sack.taken[at] = at < split
    if split == listed:
        return best, best, 0.0

    price = sack.density[split]
    fractional = best + (room - load) * price
    slack = tolerance * fractional
    sack.state_weight[0, 0], sack.state_profit[0, 0], sack.state_change[0, 0] = load, best, -1
    states, row, changes, best_change = 1, 0, 0, -1
    # The items strictly between `inner` and `outer` are the core. `bound` covers all that was pruned.
    inner, outer, bound, waiting = split - 1, split, 0.0, fractional
    while states > 0 and (inner >= 0 or outer < listed) and changes + states <= len(sack.change_item):
        adding = inner < 0 or (outer < listed and outer - split < split - inner)
        at = outer if adding else inner
        outer += adding
        inner -= not adding
        more = weight[sack.item[at]] if adding else -weight[sack.item[at]]
        if_changed = fractional - more * (price - sack.density[at])
        if if_changed <= best + slack:
            bound = max(bound, if_changed)
            continue

        # Merge the states as they are with the states that also change this item.
        weights, profits = sack.state_weight[row], sack.state_profit[row]
        to_add = sack.density[outer] if outer < listed else unlisted
        to_remove = sack.density[inner] if inner >= 0 else np.inf
        plain, changed, kept, dominant, waiting = 0, 0, 0, -np.inf, 0.0
        while plain < states or changed < states:
            is_changed = plain == states or (changed < states and weights[changed] + more < weights[plain])
            source = changed if is_changed else plain
            changed += is_changed
            plain += not is_changed
            load = weights[source] + more * is_changed
            profit = profits[source] + more * is_changed * sack.density[at]
            # A state above twice the room would not fit even without the whole greedy packing.
            if profit <= dominant or load > 2 * room:
                continue
            dominant = profit
            hope = profit + (room - load) * (to_add if load <= room else to_remove)
            improves = load <= room and profit > best
            if hope <= best + slack and not improves:
                bound = max(bound, hope)
                continue
            change = sack.state_change[row, source]
            if is_changed:
                sack.change_item[changes], sack.change_before[changes] = at, change
                change = changes
                changes += 1
            if improves:
                best, best_change = profit, change
            waiting = max(waiting, hope)
            sack.state_weight[1 - row, kept] = load
            sack.state_profit[1 - row, kept] = profit
            sack.state_change[1 - row, kept] = change
            kept += 1
        states, row = kept, 1 - row

    if inner < 0 and outer == listed:
        # Every listed item has been tried, so a state can gain only by those that are not listed.
        waiting = 0.0
        for state in range(states):
            spare = room - sack.state_weight[row, state]
            if spare >= 0:
                waiting = max(waiting, sack.state_profit[row, state] + spare * unlisted)
    while best_change >= 0:
        sack.taken[sack.change_item[best_change]] ^= True
        best_change = sack.change_before[best_change]
    return best, max(best, bound, waiting), price
