"""The paper's Algorithm 1, "Online Collaborative Caching", with its line numbers.

Lines 8 and 9 choose the station that caches. They are the policy; every policy shares the other lines.
"""

import math
from collections.abc import Callable
from typing import Final

from mme._jit import inlined, lean, wide
from mme.online.policies.kernel import Kernel
from mme.online.tables.cells import open_cell
from mme.online.tables.copies import can_hold, order_copy, use_copy
from mme.online.tables.potentials import compute_new_potentials, row_of, update_potentials
from mme.online.tables.prefetch import look_ahead
from mme.online.tables.state import CARRY, NEVER, NONE, Decisions, State

#: (state, content, its dense row, the station that missed) → the station that caches, or NONE.
Choose = Callable[[State, int, int, int], int]


@inlined
def serve(s: State, batch: Decisions, choose: Choose) -> None:
    """Decide a batch of requests in order, and fill in its answers."""
    for v in range(len(batch.station)):  # 2
        look_ahead(s, batch, v)
        serve_one(s, batch, v, choose)


@inlined
def serve_one(s: State, batch: Decisions, v: int, choose: Choose) -> None:
    """Decide request v, which station i makes."""
    i, content = wide(batch.station[v]), wide(batch.content[v])
    row = row_of(s, content)
    cell = open_cell(s, content, row, i)
    start_request(s, batch, v)
    batch.hit[v] = s.places[row, i]["source"] == i  # 3
    if not batch.hit[v]:
        s.cells[cell]["misses"] += 1  # 6
        update_potentials(s, row, i, 1)  # 7
        w = choose(s, content, row, i)  # 8, 9
        if w != NONE:
            order_copy(s, batch, v, row, w)  # 10, 11
            compute_new_potentials(s, content, row)  # 12
    batch.source[v] = s.places[row, i]["source"]  # 4, 14
    pay_attrition(s, batch, v, row, cell)  # 15


@lean
def highest_potential(s: State, content: int, row: int, i: int) -> int:
    """The w with the greatest p(w) − f(w), first listed among equals, if that is strictly positive."""
    prices = s.contents[content].prices
    p, f, fraction = s.potentials[row], s.price[prices], s.fraction[prices]
    # p is whole, so it exceeds f just when it exceeds f rounded down. The row's slack is a lower bound on
    # every f − p, so while that is not negative there is no need to look.
    if s.rows[row].slack < 0:
        slack = NEVER
        for k in range(len(p)):
            slack = min(slack, f[k] - p[k])
        s.rows[row].slack = slack
    w = NONE
    if s.rows[row].slack < 0:
        for k in range(len(p)):
            if p[k] > f[k]:
                lead = 1 if w == NONE else (p[k] - f[k]) - (p[w] - f[w])
                better = lead > 0 or (lead == 0 and fraction[k] < fraction[w])
                if better and may_cache(s, content, row, i, k):
                    w = k
    return w


@lean
def may_cache(s: State, content: int, row: int, i: int, k: int) -> bool:
    """Whether k can hold the content, and is strictly nearer to i than its present source.

    By Lemma 1, every k with p(k) > f(k) passes, until a failure or a change of topology breaks the lemma.
    """
    nearer = s.distance[i, k] < s.distance[i, s.places[row, i].source]
    return bool(nearer and can_hold(s, content, row, k))


@lean
def start_request(s: State, batch: Decisions, v: int) -> None:
    """Set the clock to request v's time, unless it has been later, and start with an answer without order."""
    head = s.head[0]
    if math.isnan(head.start):
        head.start = head.now = batch.time[v]
    head.now = max(head.now, batch.time[v])
    head.request = v
    batch.cache_at[v] = batch.fill_from[v] = NONE


@lean
def pay_attrition(s: State, batch: Decisions, v: int, row: int, number: int) -> None:
    """Bill request v to the cell with that number, and count it as a use of the copy that served it."""
    cell, head = s.cells[number], s.head[0]
    source, origin = batch.source[v], len(s.up)
    cell.demand += 1
    cell.low += s.distance[cell.station, source]
    if cell.low >= CARRY:
        cell.low -= CARRY
        cell.high += 1
    head.local += source == cell.station
    head.origin += source == origin
    head.neighbour += source != cell.station and source != origin
    if head.detailed and source != origin and source != batch.cache_at[v]:
        s.details[number].reused += 1
        use_copy(s, wide(s.places[row, source].cell), head.now, 1)


@lean
def run_potential(s: State, batch: Decisions) -> None:
    """Decide a batch as the paper does."""
    serve(s, batch, highest_potential)


def guarantee(requests: int) -> float:
    """Theorem 2. Its proof bounds a harmonic sum by the logarithm, which needs base 2."""
    return 4 * math.log2(requests + 1) + 2


KERNEL: Final = Kernel(
    run_potential,
    "The paper's algorithm: it buys a copy that would already have saved more than its price.",
    guarantee,
    separable=True,
)
