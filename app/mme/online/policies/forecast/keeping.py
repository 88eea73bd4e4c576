"""Which copies `forecast` keeps when a period closes.

A copy that is dropped can still be bought at the first request that it would serve, for the same price. So
keeping it spares only a transfer, and a copy is kept only if its content is all but sure to be asked for.
"""

from typing import Final

import numpy as np

from mme.model.values import Floats, Ints
from mme.online.policies.forecast import history, placement, planning
from mme.online.policies.renewal import Ending, keep_what_paid
from mme.online.tables.state import NEVER, Flags
from mme.online.tables.tables import Tables

_SURE: Final = 0.9  # A content's chance of a request must be above this.
_MOST_PLANS: Final = 256  # Only the busiest contents are planned, because decisions wait for the close.
_MOVING: Final = 1.03  # A new copy counts as this much dearer, so that none moves for next to nothing.


def copies_to_keep(tables: Tables, ending: Ending, past: Floats, notes: Floats, memory: Floats) -> Flags:
    """Returns for each cell whether its copy is kept: it is if the plan for the next period has it.

    `past` is each cell's history. It, the contents' `notes` and the shared `memory` are the next period's.
    """
    cells = tables.cells
    keep = np.zeros(len(cells), np.bool_)
    if ending.idle:
        return keep
    held = cells["holds"] & tables.state.up[cells["station"]]
    contents = np.unique(cells["content"][held])
    contents = contents[np.bincount(cells["content"], cells["demand"])[contents] > 0]
    to_come = history.requests_to_come(memory, 0.0, 0.0, _next_length(tables, ending))
    chances = memory[history.CHANCES : history.EVIDENCE].reshape(history.GROUPS, -1)
    chances = chances[notes[contents, history.GROUP].astype(np.int64)]
    unchanged = notes[contents, history.AMOUNT] / memory[history.REQUESTS] * to_come
    expected = unchanged * np.exp((chances * history.LOG_FACTORS).sum(axis=1))
    sure = (chances * -np.expm1(-unchanged[:, None] * history.FACTORS)).sum(axis=1) > _SURE
    contents, expected = contents[sure], expected[sure]

    if len(contents) > _MOST_PLANS:
        busiest = expected > np.sort(expected)[-_MOST_PLANS - 1]
        keep = keep_what_paid(tables, ending).keep & np.isin(cells["content"], contents[~busiest])
        contents, expected = contents[busiest], expected[busiest]
    for content, requests in zip(contents.tolist(), expected.tolist(), strict=True):
        own = tables.cells_of([content])
        stations = cells["station"][own]
        placed = _plan(tables, memory, content, requests, stations, past[own], held[own])
        keep[own] = held[own] & (placed[stations] > 0)
    return keep


def _next_length(tables: Tables, ending: Ending) -> float:
    """Returns the seconds of the next period. After a close out of turn, they are what was left of this."""
    length = tables.network.period_seconds or 1
    rest = float(tables.head["end"] - tables.head["start"]) - ending.share * length
    return rest if rest > 1e-6 * length else length


def _plan(
    tables: Tables, memory: Floats, content: int, requests: float, stations: Ints, past: Floats, held: Flags
) -> Floats:
    """Returns where a content's copies should be for that many requests, as `Problem.placed`.

    `stations` are those of its cells, `past` their history, and `held` says which have a copy.
    """
    s, prices = tables.state, tables.state.contents["prices"][content]
    problem = placement.Problem(*np.zeros((placement.SCRATCH, len(s.up))))
    trust, imaginary = planning.best_mix(memory)
    usual = memory[planning.MEMORY :] + 1
    weights = imaginary * usual / usual.sum()
    weights[stations] += trust * past
    problem.demand[:] = weights * planning.requests_per_weight(requests, weights.sum())
    problem.present[:] = s.to_origin
    price = np.where((s.price[prices] != NEVER) & s.up, s.price[prices] + s.fraction[prices], np.inf)
    problem.placed[stations[held]] = price[stations[held]] < np.inf
    new_price = _MOVING * price + tables.network.bill_fills * s.to_origin
    problem.price[:] = np.where(problem.placed, price, new_price)
    placement.place(s.distance, problem)
    return problem.placed
