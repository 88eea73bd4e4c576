"""The simple policies that Algorithm 1 is measured against.

They share one copy of the decision loop, because each copy takes seconds to compile. `local` needs no
kernel: rent or buy is Algorithm 1 on stations that cannot reach each other.
"""

import math
from typing import Any, Final

import numpy as np

from mme._jit import lean, wide
from mme.model import FAR
from mme.online.policies.algorithm1 import may_cache, run_potential, serve
from mme.online.policies.kernel import Kernel
from mme.online.tables.copies import can_hold
from mme.online.tables.hashing import mix
from mme.online.tables.state import NEVER, NONE, Decisions, State

_ORIGIN: Final = 0
_EVERYWHERE: Final = 1
_MEYERSON: Final = 2
_EVERY_MISS: Final = 3
_HASHED: Final = 4


@lean
def _run(s: State, batch: Decisions) -> None:
    serve(s, batch, _choose)


@lean
def _choose(s: State, content: int, row: int, i: int) -> int:
    variant = s.head[0].variant
    if variant == _MEYERSON:
        return _meyerson(s, content, row, i)
    if variant == _HASHED:
        return _home(s, content, row, i)
    if variant == _EVERY_MISS:
        return i if can_hold(s, content, row, i) else NONE
    return i if variant == _EVERYWHERE and may_cache(s, content, row, i, i) else NONE


@lean
def _home(s: State, content: int, row: int, i: int) -> int:
    """The station that the content belongs to, if it should fill now.

    Homes are spread evenly over the stations that have a price and a disk. A station that is down keeps its
    contents, whose requests go to the origin meanwhile.
    """
    price = s.price[s.contents[content].prices]
    able = 0
    for k in range(len(price)):
        if price[k] != NEVER and s.disks[k].capacity:
            s.holders[able] = k
            able += 1
    if not able:
        return NONE
    w = wide(s.holders[mix(s.head[0].seed, s.contents[content].key) % np.uint64(able)])
    wanted = s.places[row, w].source != w and s.distance[i, w] != FAR
    return w if wanted and can_hold(s, content, row, w) else NONE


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
    noise = mix(mix(mix(s.head[0].seed, s.contents[content].key), i), misses)
    w, rounded = NONE, math.inf
    while True:
        nearest, reach = NONE, distance[s.places[row, i].source]
        for k in range(len(f)):
            if distance[k] < reach and f[k] + fraction[k] < rounded and may_cache(s, content, row, i, k):
                nearest, reach = k, distance[k]
        noise = mix(noise, 0)
        if w != NONE and noise / 2.0**64 * rounded < reach - distance[w]:
            return w
        if nearest == NONE:
            return NONE
        w, price = nearest, f[nearest] + fraction[nearest]
        rounded = min(cheapest, price)
        while 0 < 2 * rounded <= price:
            rounded *= 2


def _baseline(variant: int, summary: str, **traits: Any) -> Kernel:
    return Kernel(_run, summary, variant=variant, separable=True, **traits)


ORIGIN: Final = _baseline(_ORIGIN, "It never caches.")
EVERYWHERE: Final = _baseline(_EVERYWHERE, "Each station caches at its first miss.")
MEYERSON: Final = _baseline(_MEYERSON, "Meyerson's rule: it buys at random, by distance and price.")
LOCAL: Final = Kernel(
    run_potential,
    "No collaboration: a station buys once its own misses have cost more than its price.",
    collaborative=False,
    separable=True,
)
LRU: Final = _baseline(
    _EVERY_MISS,
    "Each station caches every miss, and fetches only from the origin.",
    collaborative=False,
    potentials=False,
)
LRU_NEAREST: Final = _baseline(
    _EVERY_MISS, "Each station caches every miss, and fills from the nearest holder.", potentials=False
)
LRU_HASH: Final = _baseline(
    _HASHED,
    "A content belongs to one station, by a hash of its id, and every request goes through that station.",
    prefers_holders=True,
    potentials=False,
)
