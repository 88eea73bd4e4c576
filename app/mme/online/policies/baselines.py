"""The simple policies that Algorithm 1 is measured against.

They share one copy of the decision loop, because each copy takes seconds to compile. `local` needs no
kernel: rent or buy is Algorithm 1 on stations that cannot reach each other.
"""

import math
from typing import Final

import numpy as np

from mme._jit import lean
from mme.online.policies.algorithm1 import may_cache, serve
from mme.online.tables.state import NEVER, NONE, Decisions, State

ORIGIN: Final = 0
EVERYWHERE: Final = 1
MEYERSON: Final = 2


@lean
def run_baseline(s: State, batch: Decisions) -> None:
    serve(s, batch, _choose)


@lean
def _choose(s: State, content: int, row: int, i: int) -> int:
    variant = s.head[0].variant
    if variant == MEYERSON:
        return _meyerson(s, content, row, i)
    return i if variant == EVERYWHERE and may_cache(s, content, row, i, i) else NONE


@lean
def _meyerson(s: State, content: int, row: int, i: int) -> int:
    """Meyerson's online facility location (FOCS 2001), in its form for unequal costs.

    Prices are rounded down to the cheapest times a power of two. The nearest station of each such class is
    drawn with probability (how much nearer it is than any cheaper choice) / (its rounded price). An answer
    holds one order, so the nearest of those drawn wins.
    """
    prices, distance = s.contents[content].prices, s.distance[i]
    f, fraction = s.price[prices], s.fraction[prices]
    cheapest = math.inf
    for k in range(len(f)):
        if f[k] != NEVER and f[k] + fraction[k] > 0:
            cheapest = min(cheapest, f[k] + fraction[k])

    misses = s.cells[s.places[row, i].cell].misses
    noise = _mix(_mix(_mix(s.head[0].seed, s.contents[content].key), i), misses)
    w, rounded = NONE, math.inf
    while True:
        nearest, reach = NONE, distance[s.places[row, i].source]
        for k in range(len(f)):
            if distance[k] < reach and f[k] + fraction[k] < rounded and may_cache(s, content, row, i, k):
                nearest, reach = k, distance[k]
        noise = _mix(noise, 0)
        if w != NONE and noise / 2.0**64 * rounded < reach - distance[w]:
            return w
        if nearest == NONE:
            return NONE
        w, price = nearest, f[nearest] + fraction[nearest]
        rounded = min(cheapest, price)
        while 0 < 2 * rounded <= price:
            rounded *= 2


@lean
def _mix(state: np.uint64, value: int) -> np.uint64:
    """One step of SplitMix64. A hash, unlike a generator, has no state to commit or roll back."""
    z = state + np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
