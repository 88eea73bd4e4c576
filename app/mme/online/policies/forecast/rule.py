"""The policy `forecast`: buy a copy when it is expected to pay before the period ends, if the guard allows.

As in Algorithm 1, i is the station that missed, w the one that caches, p the potentials and f the prices.
"""

import math
from typing import Final

from mme._jit import lean
from mme.online.policies.algorithm1 import highest_potential, may_cache, serve
from mme.online.policies.forecast import demand_model, guard, spread
from mme.online.policies.kernel import Kernel
from mme.online.tables.state import NONE, Decisions, State

NOTES: Final = demand_model.NOTES
SHARED: Final = demand_model.MEMORY + spread.MEMORY

_GRACE: Final = 0.2
"""Before refusing a copy that Algorithm 1 would buy, the end is put off by this part of the time so far."""
_SLACK: Final = 1.2
"""A copy is looked at closely if it would pay with this much more demand than its own potential suggests."""


@lean
def run_forecast(s: State, batch: Decisions) -> None:
    """Decide a batch of requests, and fill in its answers."""
    serve(s, batch, _choose)


@lean
def _choose(s: State, content: int, row: int, i: int) -> int:
    """Returns the station with the greatest expected profit among those worth buying now, or NONE.

    A copy is *urgent* if waiting for one more miss is expected to lose. Waiting costs what the copy saves
    this request, and spares its price if no miss comes.
    """
    head = s.head[0]
    prices = s.contents[content].prices
    p, f, fraction = s.potentials[row], s.price[prices], s.fraction[prices]
    distance = s.distance[i]
    present = distance[s.places[row, i].source]
    overdue, excess = guard.most_overdue(s, content, row, i)
    w = highest_potential(s, content, row, i)
    seconds_left = head.horizon - (head.now - head.start)
    if seconds_left < 0:  # The period should have ended, so Algorithm 1 decides, within the guard.
        if w == NONE:
            return NONE
        return w if guard.allowed(p[w], f[w] + fraction[w], present - distance[w], excess) else overdue

    notes = s.notes[content]
    trials, stations = s.shared[: demand_model.MEMORY], s.shared[demand_model.MEMORY :]
    misses, imaginary, unit = spread.learn(s, stations, row, i)
    wide = s.cells[s.places[row, i].cell].misses < misses
    size = math.exp(float(s.contents[content].log_size))
    ticks, ticks_left = demand_model.tick(trials, head.now, seconds_left)
    count, span = demand_model.observe(trials, notes, size, wide)
    end, doubt = demand_model.chance_of_end(trials, notes, size, wide)
    if w != NONE:  # Algorithm 1 would buy, and doubt is no reason to differ from it.
        ticks_left += _GRACE * ticks
        doubt = 0.0
    expected, none = demand_model.extrapolate(count, span, ticks_left, end + doubt)

    w, best = overdue, -math.inf
    imagined = False
    for k in range(len(p)):
        price = f[k] + fraction[k]
        saving = present - distance[k]
        if not guard.allowed(p[k], price, saving, excess):
            continue
        urgent = saving > none * price and saving + _SLACK * expected / misses * p[k] > price
        if (urgent or overdue != NONE) and may_cache(s, content, row, i, k):
            if not imagined:
                spread.imagine_potentials(s, stations, row, i)
                imagined = True
            profit = saving + expected * (p[k] + unit * s.scratch[k]) / (misses + imaginary) - price
            if profit > best and (profit > 0 or overdue != NONE):
                w, best = k, profit

    hidden = 0.0  # The misses, real and imaginary, of the new holder, which will miss no more.
    if w != NONE:
        cell = s.places[row, w].cell
        hidden = unit * spread.activity(stations, len(p), w) + (0 if cell == NONE else s.cells[cell].misses)
    demand_model.open_trial(trials, notes, span, max(1 - hidden / (misses + imaginary), 0.0))
    return w


KERNEL: Final = Kernel(
    run_forecast,
    "It buys the copies that are expected to pay before the period ends.",
    guard.guarantee,
    needs_period=True,
    notes=NOTES,
    shared=SHARED,
)
