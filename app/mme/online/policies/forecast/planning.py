"""The choice at a miss for a content with history: plan its copies, and buy the one that serves this request.

No plan is stored. Each is made from durable state, with the present holders fixed, so a restart changes none.
A planned copy that no request comes for is never bought.

The content's demand is dealt to the stations by a *mix* of three things: its requests in this period, its
history times a *trust*, and some imaginary requests that are spread as the network's history is. The mix that
has best foretold the stations of the misses so far is used.
"""

import math
from typing import Final

import numpy as np

from mme._jit import lean, outlined
from mme.model.values import Floats
from mme.online.policies.forecast import history, placement
from mme.online.tables.copies import can_hold
from mme.online.tables.state import NONE, State

# Each pair of these is a mix. The first of each is taken until there is evidence.
_TRUSTS: Final = np.array([1, 1 / 4, 1 / 16, 0])
_IMAGINARY: Final = np.array([16, 1 / 4, 1, 4, 64, 256])

# The places in the shared memory, after those of `history`.
MIXES: Final = history.MEMORY  # The log-likelihood of each mix.
MEMORY: Final = MIXES + len(_TRUSTS) * len(_IMAGINARY)  # The contents in each station's history follow.

_REACH: Final = 2.0
"""A plan is made for at most this many times the requests that its mix consists of."""
_REST: Final = 0.125
"""After a plan that bought nothing, this part of the requests so far is let pass before the next plan."""


@lean
def best_mix(memory: Floats) -> tuple[float, float]:
    """Returns the trust in history and the number of imaginary requests that have been likeliest."""
    best = 0
    for mix in range(MEMORY - MIXES):
        if memory[MIXES + mix] > memory[MIXES + best]:
            best = mix
    return _TRUSTS[best // len(_IMAGINARY)], _IMAGINARY[best % len(_IMAGINARY)]


@lean
def requests_per_weight(expected: float, mixed: float) -> float:
    """Returns how many of the `expected` requests to plan for with each of the `mixed` ones.

    A few requests say little about where many will come. So the later copies wait until more is known.
    """
    return min(expected / mixed, _REACH)


@outlined
def consult(s: State, content: int, row: int, i: int) -> tuple[bool, int, float, float]:
    """Learn from a miss at station i, and say what history makes of it.

    Returns whether the content is decided by a plan, the station at which that buys or NONE, the requests
    that the content is expected to have yet, and the chance of none. A content is not planned if it has no
    history, or has lost a copy in this period: an outage may be short, and a full disk would evict it again.
    """
    head, notes = s.head[0], s.notes[content]
    if notes[history.RESTING] >= 1:
        notes[history.RESTING] -= 1
        return True, NONE, 0.0, 1.0
    requests = 1.0
    lost = False
    for k in range(len(s.up)):
        place = s.places[row, k]
        if place.cell != NONE:
            requests += s.cells[place.cell].demand
            lost |= s.cells[place.cell].copies > 0 and place.source != k
    served = head.local + head.neighbour + head.origin + 1.0
    elapsed = head.now - head.start
    to_come = history.requests_to_come(s.shared, served, elapsed, head.horizon - elapsed)
    expected, none = history.forecast(s.shared, notes, requests, served, to_come)
    if lost or not notes[history.GROUP]:
        return False, NONE, expected, none

    _score_mixes(s, row, i)
    w, covered = _plan(s, content, row, i, expected, none)
    if w == NONE:
        notes[history.RESTING] = _REST * covered * requests
    return True, w, expected, none


@lean
def _score_mixes(s: State, row: int, i: int) -> None:
    """Credit each mix with the chance that it gave station i, among the stations that can miss."""
    own = past = usual = everywhere = 0.0
    for k in range(len(s.up)):
        own_k, past_k, usual_k = _ingredients(s, row, k)
        everywhere += usual_k
        if s.places[row, k].source != k:
            own += own_k
            past += past_k
            usual += usual_k
    own_i, past_i, usual_i = _ingredients(s, row, i)
    for mix in range(MEMORY - MIXES):
        trust = _TRUSTS[mix // len(_IMAGINARY)]
        unit = _IMAGINARY[mix % len(_IMAGINARY)] / everywhere
        chance = (own_i + trust * past_i + unit * usual_i) / (own + trust * past + unit * usual)
        s.shared[MIXES + mix] += math.log(chance)


@lean
def _ingredients(s: State, row: int, k: int) -> tuple[float, float, float]:
    """Returns the content's earlier requests at k, its history there, and k's weight in the network."""
    cell = s.places[row, k].cell
    usual = s.shared[MEMORY + k] + 1
    if cell == NONE:
        return 0.0, 0.0, usual
    return float(s.cells[cell].demand), s.cell_notes[cell, 0], usual


@lean
def _plan(s: State, content: int, row: int, i: int, expected: float, none: float) -> tuple[int, float]:
    """Returns the planned copy nearest to i if it is urgent, or NONE, and the part of the demand planned for.

    That part is at the stations that could share a copy with i. A copy is urgent if it saves this request
    more than waiting for another would spare, which is its price if none comes.
    """
    problem = placement.problem_in(s.scratch)
    stations, prices = len(s.up), s.contents[content].prices
    radius = s.distance[i, s.places[row, i].source]
    cheapest, everywhere = math.inf, 0.0
    for k in range(stations):
        everywhere += s.shared[MEMORY + k] + 1
        cheapest = min(cheapest, s.price[prices, k])
    if radius <= none * cheapest:
        return NONE, 0.0

    trust, imaginary = best_mix(s.shared)
    total = nearby = at_stake = 0.0
    for k in range(stations):
        own, past, usual = _ingredients(s, row, k)
        weight = own + (k == i) + trust * past + imaginary * usual / everywhere
        source = s.places[row, k].source
        present = s.to_origin[k] if source == stations else s.distance[source, k]
        price = s.price[prices, k] + s.fraction[prices, k] + (present if s.head[0].bill_fills else 0)
        problem.demand[k] = weight if s.distance[i, k] - present < radius else 0.0
        problem.present[k] = present
        problem.price[k] = price if can_hold(s, content, row, k) else math.inf
        problem.placed[k] = 0
        total += weight
        nearby += problem.demand[k]
        at_stake += problem.demand[k] * present
    scale = requests_per_weight(expected, total)
    if radius + at_stake * scale <= cheapest:
        return NONE, nearby / total
    for k in range(stations):
        problem.demand[k] = problem.demand[k] * scale + (k == i)
    placement.place(s.distance, problem)

    w = NONE
    for k in range(stations):
        if problem.placed[k] and (w == NONE or s.distance[i, k] < s.distance[i, w]):
            w = k
    urgent = w != NONE and radius - s.distance[i, w] > none * problem.price[w]
    return w if urgent else NONE, nearby / total
