"""The policy `forecast`: buy a copy when it is expected to pay before the period ends, if the guard allows.

As in Algorithm 1, i is the station that missed, w the one that caches, p the potentials and f the prices.
"""

import math
from dataclasses import replace
from typing import Final

from mme._jit import lean
from mme.online.policies.algorithm1 import highest_potential, may_cache, serve
from mme.online.policies.forecast import demand_model, guard, history, learning, placement, planning, spread
from mme.online.policies.kernel import Kernel
from mme.online.tables.copies import as_planned
from mme.online.tables.state import NONE, Decisions, State

_GRACE: Final = 0.2
"""Before refusing a copy that Algorithm 1 would buy, the end is put off by this part of the time so far."""
_RISING: Final = 3.0
"""History, which assumes steady rates, does not limit a content with this many misses, if they all came in so
short a time that the period so far is this many times as long."""
_SLACK: Final = 1.2
"""A copy is looked at closely if it would pay with this much more demand than its own potential suggests."""


@lean
def run_forecast(s: State, batch: Decisions) -> None:
    """Decide a batch of requests, and fill in its answers."""
    serve(s, batch, _choose)


@lean
def _choose(s: State, content: int, row: int, i: int) -> int:
    """Returns the station that caches, or NONE.

    A content with history follows its plan. A copy of the plan is billed as planned if this period's misses
    do not justify it yet. Any other content is judged by this period's misses, within what history allows.
    """
    head = s.head[0]
    overdue, excess = guard.most_overdue(s, content, row, i)
    w = highest_potential(s, content, row, i)
    is_late = head.now - head.start > head.horizon  # The period should have ended, so Algorithm 1 decides.
    if not is_late:
        is_due = w != NONE
        has_plan, most, least_none = False, math.inf, 0.0
        if history.exists(s.shared):
            has_plan, w, most, least_none = planning.consult(s, content, row, i)
        if not has_plan:
            return _most_profitable(s, content, row, i, (overdue, excess), is_due, (most, least_none))
    if w == NONE:
        return overdue

    prices = s.contents[content].prices
    saving = s.distance[i, s.places[row, i].source] - s.distance[i, w]
    if guard.allowed(s.potentials[row, w], s.price[prices, w] + s.fraction[prices, w], saving, excess):
        return w
    return overdue if is_late or saving < excess else as_planned(w)


@lean
def _most_profitable(
    s: State,
    content: int,
    row: int,
    i: int,
    guarded: tuple[int, float],
    is_due: bool,
    limits: tuple[float, float],
) -> int:
    """Returns the station with the greatest expected profit among those worth buying now, or NONE.

    `guarded` comes from `guard.most_overdue`, and `is_due` says that Algorithm 1 would buy. The `limits` are
    the most requests to expect, and the least chance of none.

    A copy is *urgent* if waiting for one more miss is expected to lose. Waiting costs what the copy saves
    this request, and spares its price if no miss comes.
    """
    head = s.head[0]
    notes = s.notes[content]
    trials, stations = s.shared[: demand_model.MEMORY], s.shared[demand_model.MEMORY :]
    misses, imaginary, unit = spread.learn(s, stations, row, i)
    wide = s.cells[s.places[row, i].cell].misses < misses
    size = math.exp(float(s.contents[content].log_size))
    ticks, ticks_left = demand_model.tick(trials, head.now, head.horizon - (head.now - head.start))
    count, span = demand_model.observe(trials, notes, size, wide)
    end, doubt = demand_model.chance_of_end(trials, notes, size, wide)
    if is_due:  # Doubt is no reason to differ from Algorithm 1.
        ticks_left += _GRACE * ticks
        doubt = 0.0
    expected, none = demand_model.extrapolate(count, span, ticks_left, end + doubt)
    if count < _RISING or ticks < _RISING * span:
        expected, none = min(expected, limits[0]), max(none, limits[1])

    prices = s.contents[content].prices
    p, f, fraction = s.potentials[row], s.price[prices], s.fraction[prices]
    distance = s.distance[i]
    present = distance[s.places[row, i].source]
    overdue, excess = guarded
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


_ONE_PERIOD: Final = Kernel(
    run_forecast,
    "It buys the copies that are expected to pay before the period ends.",
    guard.guarantee,
    needs_period=True,
    notes=demand_model.NOTES,
    shared=demand_model.MEMORY + spread.MEMORY,
)
_RENEWING: Final = replace(
    _ONE_PERIOD,
    notes=history.NOTES,
    cell_notes=1,
    shared=planning.MEMORY,
    shared_per_station=1,
    scratch_per_station=placement.SCRATCH,
    carry_over=learning.carry_over,
)
KERNEL: Final = replace(_ONE_PERIOD, renewing=_RENEWING)
