"""The lower bound: the Lagrangian relaxation of "each client is served once".

Client j offers `offer[j]`, at most its cap. A facility's reduced cost is its opening cost less all that the
offers exceed their arcs to it by. Whatever the offers, their sum plus the negative reduced costs is a lower
bound, and opening (or closing) a facility against the sign of its reduced cost raises it by that much.
"""

from typing import Final, NamedTuple

import numpy as np

from mme._jit import lean
from mme.model.values import Floats
from mme.offline.search.kernels.core import Core

FIRST_STEP: Final = 0.1
_LONGEST_STEP: Final = 2.0
_LONGER: Final = 1.25
_SHORTER: Final = 0.66
_PATIENCE: Final = 6
# The least and the most that a new subgradient counts for in the running average.
_LEAST_SHARE: Final = 0.01
_MOST_SHARE: Final = 0.1
# An ascent ends when it has visited this many arcs, in some tenths of a second, so that a stop is seen in
# time. The size of the core says little about that, because a step visits only the arcs below the offers.
_MOST_WORK: Final = 50_000_000


class Ascent(NamedTuple):
    """The best bound that an ascent reached, and the facilities' reduced costs there."""

    bound: float
    reduced: Floats
    step: float
    """The step length to go on with."""
    work: int
    """About how many arcs were visited."""


def ascend(
    core: Core, offer: Floats, usage: Floats, target: float, enough: float, step: float, steps: int
) -> Ascent:
    """Raise the bound towards `target` by the volume algorithm, and stop early at `enough`.

    `offer` is left at the best point, and `usage` at an estimate of the linear relaxation's y.
    """
    by_client, by_facility = np.zeros((3, len(offer))), np.empty((2, len(usage)))
    bound, step, work = ascend_in(core, offer, usage, by_client, by_facility, target, enough, step, steps)
    return Ascent(bound, by_facility[0], step, work)


@lean
def ascend_in(
    core: Core,
    offer: Floats,
    usage: Floats,
    by_client: Floats,
    by_facility: Floats,
    target: float,
    enough: float,
    step: float,
    steps: int,
) -> tuple[float, float, int]:
    """`ascend` for compiled callers. `by_client` is three rows of zeros, and `by_facility` two of scratch."""
    trial, direction, gradient = by_client[0], by_client[1], by_client[2]
    best_reduced, reduced = by_facility[0], by_facility[1]
    best, stride, failures, work = -np.inf, 0.0, 0, 0
    for turn in range(steps):
        for j in range(len(offer)):
            trial[j] = offer[j] + stride * direction[j]
        bound = _evaluate(core, trial, reduced)
        work += _subgradient(core, trial, reduced, gradient) + len(offer) + len(usage)
        gg = gd = dd = 0.0
        for j in range(len(offer)):
            gg += gradient[j] * gradient[j]
            gd += gradient[j] * direction[j]
            dd += direction[j] * direction[j]

        if bound > best:
            best, failures = bound, 0
            for j in range(len(offer)):
                offer[j] = trial[j]
            for i in range(len(usage)):
                best_reduced[i] = reduced[i]
            if turn > 0 and gd >= 0:
                step = min(_LONGEST_STEP, step * _LONGER)
        else:
            failures += 1
            if failures % _PATIENCE == 0:
                step *= _SHORTER

        # The share that makes the averaged direction shortest.
        share = (dd - gd) / (gg - 2 * gd + dd + 1e-300)
        share = max(max(_LEAST_SHARE, min(_MOST_SHARE, share)), 1 / (turn + 1))
        for i in range(len(usage)):
            usage[i] += share * ((reduced[i] < 0) - usage[i])
        if best >= enough or gg == 0 or work >= _MOST_WORK:
            break
        length = 1e-12
        for j in range(len(offer)):
            direction[j] += share * (gradient[j] - direction[j])
            if direction[j] < 0 or offer[j] < core.cap[j]:
                length += direction[j] * direction[j]
        stride = step * (target - best) / length
    return best, step, work


@lean
def _evaluate(core: Core, offer: Floats, reduced: Floats) -> float:
    """The bound at these offers, once they are brought between each client's cheapest arc and its cap."""
    opening, start, facility, cost, cap, _ = core
    bound = 0.0
    for i in range(len(opening)):
        reduced[i] = opening[i]
    for j in range(len(cap)):
        price = offer[j]
        if start[j] == start[j + 1] or price > cap[j]:
            price = cap[j]
        elif price < cost[start[j]]:
            price = cost[start[j]]
        offer[j] = price
        bound += price
        for arc in range(start[j], start[j + 1]):
            if cost[arc] >= price:
                break
            reduced[facility[arc]] -= price - cost[arc]
    for i in range(len(opening)):
        if reduced[i] < 0:
            bound += reduced[i]
    return bound


@lean
def _subgradient(core: Core, offer: Floats, reduced: Floats, gradient: Floats) -> int:
    """One less the times that each client is served. Returns the number of arcs visited."""
    _, start, facility, cost, cap, _ = core
    visited = 0
    for j in range(len(cap)):
        price, served = offer[j], 0
        for arc in range(start[j], start[j + 1]):
            if cost[arc] >= price:
                break
            served += reduced[facility[arc]] < 0
            visited += 1
        gradient[j] = 0 if served == 0 and price >= cap[j] else 1 - served
    return visited
