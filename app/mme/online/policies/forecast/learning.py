"""What `forecast` learns when a period closes. `history.py` explains the terms."""

from typing import Final

import numpy as np

from mme.model.values import Floats, Ints
from mme.online.policies.forecast import history, planning
from mme.online.policies.forecast.history import FACTORS, GROUPS, KINDS, LEVELS
from mme.online.policies.forecast.keeping import copies_to_keep
from mme.online.policies.renewal import Carryover, Ending
from mme.online.tables.state import Records
from mme.online.tables.tables import Tables

# These are tuned. docs/forecast.md says on what.
_DECAY: Final = 0.7  # A period counts this much less than the one after it.
_FADED: Final = 0.3  # A cell with less history is forgotten, so one request is remembered for four periods.
_ONE_STATION: Final = 0.7  # A content's history is mostly at one station if that has more than this part.
_CHANGE: Final = 0.1  # Until there is evidence, this part of the contents is taken to have a new rate.
_NEIGHBOUR: Final = 0.7  # This part of a group's guess is what the group below it has shown.
_GUESS: Final = 3.0  # That guess weighs as much as this many contents.
_GUESSED_TRIALS: Final = 10.0  # The guess for a survival weighs as much as this many trials.

_MOST_CELLS: Final = 100_000  # This bounds the history of contents without a copy, which a close must move.
_ROUNDS: Final = 20  # The estimate of the factors is improved this many times.
_GRAIN: Final = 256  # History is rounded to parts this fine, so that its sums are exact in any order.
_LEAST_HISTORY: Final = np.concatenate([2.0 ** np.arange(-0.25, 2, 0.5), 2.0 ** np.arange(2.5, 11)])
"""Where the levels from 2 up begin. Level 1 has less history, and level 0 has none."""


def carry_over(tables: Tables, ending: Ending) -> Carryover:
    """Add the period that ends to the history, learn from it, and choose the copies to keep."""
    s, cells, contents = tables.state, tables.cells, len(tables.ids)
    requests = np.bincount(cells["content"], cells["demand"], contents).astype(np.float64)
    served = float(sum(tables.head[source] for source in ("local", "neighbour", "origin")))
    decay, gap = _DECAY**ending.share, _DECAY**ending.idle

    past = np.round((s.cell_notes[: len(cells), 0] * decay + cells["demand"]) * gap * _GRAIN) / _GRAIN
    past[past < _FADED] = 0
    _forget_coldest(cells, past, contents)
    if not past.any():
        return Carryover(np.zeros(len(cells), np.bool_))
    notes = _next_notes(cells["content"], past, contents)

    memory = s.shared * decay
    memory[: history.REQUESTS] = 0  # What `demand_model` and `spread` have learned is of this period alone.
    if served and s.shared[history.REQUESTS]:
        _learn_factors(memory, s.notes[:contents], requests, served / s.shared[history.REQUESTS])
    memory[history.CHANCES : history.EVIDENCE] = _chances(_evidence(memory)).ravel()
    _learn_survival(memory, s.notes[:contents], requests, decay)
    seconds = ending.share * (tables.network.period_seconds or 0) if served else 0
    memory[history.REQUESTS] = (memory[history.REQUESTS] + served) * gap
    memory[history.SECONDS] = (memory[history.SECONDS] + seconds) * gap
    memory[planning.MEMORY :] = np.bincount(cells["station"], np.minimum(past, 1), len(s.up))

    keep = copies_to_keep(tables, ending, past, notes, memory)
    return Carryover(keep, past[:, None], notes, memory)


def _forget_coldest(cells: Records, past: Floats, contents: int) -> None:
    """Clear the history `past` of the coldest contents without a copy, until they have few enough cells.

    Equally cold contents go together, so that their order does not matter.
    """
    amounts = np.bincount(cells["content"], past, contents).astype(np.float64)
    amounts[cells["content"][cells["holds"]]] = np.inf
    warmth = amounts[cells["content"]]
    ranked = warmth[(past > 0) & (warmth < np.inf)]
    if len(ranked) > _MOST_CELLS:
        past[warmth <= np.partition(ranked, -_MOST_CELLS - 1)[-_MOST_CELLS - 1]] = 0


def _next_notes(content: Ints, past: Floats, contents: int) -> Floats:
    """Returns the contents' notes for the next period, given each cell's content and history."""
    amounts = np.bincount(content, past, contents)
    known = np.flatnonzero(amounts)
    notes = np.zeros((contents, history.NOTES))
    notes[known, history.AMOUNT] = amounts[known]
    notes[known, history.GROUP] = 1 + _LEAST_HISTORY.searchsorted(amounts[known], "right")
    notes[content[past > _ONE_STATION * amounts[content]], history.GROUP] += LEVELS
    return notes


def _evidence(memory: Floats) -> Floats:
    return memory[history.EVIDENCE : history.SURVIVAL].reshape(GROUPS, -1)


def _learn_factors(memory: Floats, notes: Floats, requests: Floats, scale: float) -> None:
    """Add the period's contents to the evidence of their groups, by expectation maximisation.

    `scale` is the requests that one unit of history would have drawn with the factor 1. Contents that are
    alike are taken together, which bounds the work and makes it independent of their order.
    """
    seen = np.flatnonzero(notes[:, history.GROUP] + requests)
    group = notes[seen, history.GROUP].astype(np.int64)
    amount = np.where(group > 0, notes[seen, history.AMOUNT], history.UNSEEN)
    # The key holds the group, and the logarithms of the history and the requests in steps of 9% and 1%.
    amount_step = np.round(8 * np.log2(amount / _FADED)).astype(np.int64)
    requests_step = np.round(64 * np.log2(requests[seen] + 1)).astype(np.int64)
    keys, alike = np.unique(group << 32 | amount_step << 16 | requests_step, return_counts=True)
    group = keys >> 32
    rates = (_FADED * 2 ** ((keys >> 16 & 0xFFFF) / 8) * scale)[:, None] * FACTORS
    log_likelihood = np.round(2 ** ((keys & 0xFFFF) / 64) - 1)[:, None] * np.log(rates) - rates
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    # A content without history is known only if it was asked for, so it also stands for those that were not.
    stands_for = alike[:, None] / np.where(group[:, None] > 0, 1, -np.expm1(-rates))

    evidence = _evidence(memory)
    groups, starts = np.unique(group, return_index=True)
    earlier = evidence[groups]
    for _ in range(_ROUNDS):
        posterior = _normalised(_chances(evidence)[group] * likelihood)
        evidence[groups] = earlier + np.add.reduceat(posterior * stands_for, starts)


def _chances(evidence: Floats) -> Floats:
    """Returns each group's chance of each factor. Where there is little evidence, a guess makes up for it."""
    by_level = evidence.reshape(2, LEVELS, -1)
    chances = np.empty_like(by_level)
    for level, guess in enumerate(_FIRST_GUESS):
        borrowed = _NEIGHBOUR * (chances[:, level - 1] - guess) if level > 1 else 0
        chances[:, level] = _normalised(by_level[:, level] + _GUESS * (guess + borrowed))
    return chances.reshape(GROUPS, -1)


def _learn_survival(memory: Floats, notes: Floats, requests: Floats, decay: float) -> None:
    """Take back the returns of the trials that were a content's last request, and work out the survivals.

    A kind with few trials leans on all the trials at its stage, of the contents that have history.
    """
    last = (requests > 0) & (notes[:, history.TRIAL_REQUESTS] == requests)
    ends = np.bincount(notes[last, history.TRIAL_KIND].astype(np.int64), minlength=KINDS)
    memory[history.RETURNS : history.FORECAST_RETURNS] -= decay * ends
    returns, forecast = memory[history.RETURNS : history.MEMORY].reshape(2, GROUPS, -1)
    by_stage = (returns[1:].sum(axis=0) + _GUESSED_TRIALS) / (forecast[1:].sum(axis=0) + _GUESSED_TRIALS)
    survival = (returns + _GUESSED_TRIALS * by_stage) / (forecast + _GUESSED_TRIALS)
    memory[history.SURVIVAL : history.RETURNS] = np.minimum(survival, 1).ravel()


def _normalised(weights: Floats) -> Floats:
    chances: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return chances


def _first_guess() -> Floats:
    """Returns each level's chances before any evidence: most contents keep their rate, and a few take any.

    The rate behind a count is distributed as a Gamma, which is kept as wide as that for a count of eight.
    """
    count = np.minimum([history.UNSEEN, 0.7, *_LEAST_HISTORY * 2**0.25], 8.5)[:, None]
    steady = _normalised(FACTORS ** np.maximum(count - 0.5, 0.3) * np.exp(-count * FACTORS))
    return (1 - _CHANGE) * steady + _CHANGE * _normalised(np.minimum(1 / FACTORS, 1))


_FIRST_GUESS: Final = _first_guess()
