"""Which station buys a copy: the one where it saves most beyond its price and the copies that it displaces.

A station is considered only once its potential exceeds its price, as in Algorithm 1. Where copies have a
price and the one that Algorithm 1 would buy fits, that one is bought. So with room to spare the two decide
alike.

Savings and outlays are in units of distance. Gains and profits are money for each tick of the horizon.
"""

import math
from typing import Final

from mme._jit import lean, outlined, wide
from mme.online.policies.algorithm1 import highest_potential, may_cache
from mme.online.policies.value.notes import CLOCK, RENT, by_station
from mme.online.policies.value.request_rates import horizon_of, rates
from mme.online.policies.value.savings import mean_saving
from mme.online.policies.value.victims import make_room
from mme.online.tables.disks import has_room
from mme.online.tables.state import NONE, State

#: Once in this many ticks, victims are sought even if the rent says no. Else a high rent would never fall.
_RENT_CHECK: Final = 17


@outlined
def choose(s: State, content: int, row: int, i: int) -> int:
    """The station that caches after a miss at i, with room made there, or NONE."""
    prices = s.contents[content].prices
    if s.price[prices, i] + s.fraction[prices, i] > 0:
        w = highest_potential(s, content, row, i)
        if w == NONE or has_room(s, w, content):
            return w

    present = s.scratch
    for k in range(len(s.up)):
        present[k] = s.distance[k, s.places[row, k].source]
    spread, own, _ = rates(s.shared, s.notes[content], s.cell_notes[s.places[row, i].cell])
    terms = s.terms[s.contents[content].terms]
    rent = by_station(s.shared, RENT)

    # An exact saving takes a pass over all stations, so only i and one neighbour get one.
    saving_here = spread * mean_saving(s.shared, present, s.distance[i]) + own * present[i]
    best = wide(NONE)
    budget = most = -math.inf
    for k in (i, _promising_neighbour(s, content, row, i, saving_here)):
        if k == NONE or s.potentials[row, k] <= s.price[prices, k]:
            continue
        saving = saving_here
        if k != i:
            saving = spread * mean_saving(s.shared, present, s.distance[k])
            saving += own * (present[i] - s.distance[i, k])
        outlay = _outlay(s, prices, i, k)
        gain = terms.rate * (saving - outlay / horizon_of(s.shared))
        profit = gain if has_room(s, k, content) else gain - rent[k] * terms.size
        worth_trying = profit > 0 or outlay < 0 or s.shared[CLOCK] % _RENT_CHECK == 0
        if worth_trying and profit > most and may_cache(s, content, row, i, k):
            best, most = k, profit
            # A copy that costs less than the fetch that it replaces is bought whatever it displaces.
            budget = math.inf if outlay < 0 else gain
    return best if best != NONE and make_room(s, best, terms.space, budget) else NONE


@lean
def _promising_neighbour(s: State, content: int, row: int, i: int, saving_here: float) -> int:
    """The station other than i with the most profit, if savings fall in step with the distance from i."""
    prices, terms = s.contents[content].prices, s.terms[s.contents[content].terms]
    rent, distance = by_station(s.shared, RENT), s.distance[i]
    present = distance[s.places[row, i].source]
    gain_per_unit = terms.rate * saving_here / present
    cost_per_unit = terms.rate / horizon_of(s.shared)
    best, most = wide(NONE), -math.inf
    for k in range(len(s.up)):
        profit = gain_per_unit * (present - distance[k]) - cost_per_unit * _outlay(s, prices, i, k)
        disk = s.disks[k]
        if disk.used + terms.space > disk.capacity:
            profit -= rent[k] * terms.size
        # The whole of `may_cache` would wait for memory at each station. Only the winner must pass it.
        if profit > most and k != i and distance[k] < present:
            earned = s.potentials[row, k] > s.price[prices, k]
            if earned and s.up[k] and terms.space <= disk.capacity:
                best, most = k, profit
    return best


@lean
def _outlay(s: State, prices: int, i: int, k: int) -> float:
    """How much more i's request costs if k buys a copy. `s.scratch` has each station's present distance."""
    fill = s.scratch[k] if s.head[0].bill_fills else 0.0
    return float(s.price[prices, k] + s.fraction[prices, k] + fill + s.distance[i, k] - s.scratch[i])
