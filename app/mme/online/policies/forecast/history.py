"""What earlier periods say about a content's requests in this one, on a network that renews.

A cell's *history* is its requests in earlier periods, hits included, with older periods counting for less. A
content's history is the sum over its cells. If nothing changed, the content would take the same share of the
network's requests as it has of all history. Its true share is that one times an unknown *factor*.

Contents with about as much history form a *group*, and those with none form group 0. `learning.py` finds out
at each close how the factor is distributed in each group. Here, Bayes' rule updates that distribution with
the content's requests in the open period, as if they came at random times.

Where they come in bursts instead, that is too hopeful. So a hopeful forecast is also a *trial*, which
*returns* if the content is asked for again in the period. A *kind* of trial is a group at a *stage*, which is
a rough number of requests. A kind's *survival* is its returns over those that were forecast, and later
forecasts are cut by it.
"""

import math
from typing import Final

import numpy as np

from mme._jit import lean
from mme.model.values import Floats
from mme.online.policies.forecast import demand_model, spread

FACTORS: Final = 2.0 ** np.concatenate([np.arange(-7, 5, 0.5), np.arange(5, 21)])
"""The values that a factor can take."""
LOG_FACTORS: Final = np.log(FACTORS)
LEVELS: Final = 16
"""Amounts of history are told apart in this many steps."""
GROUPS: Final = 2 * LEVELS
"""The second half is for contents whose history is mostly at one station, as that of one user's burst is."""
_STAGES: Final = 6  # They are 1 request, 2, 3 to 4, 5 to 8, and so on.
KINDS: Final = GROUPS * _STAGES
UNSEEN: Final = 0.5
"""A content without history is measured against this much, which only sets the scale of its factor."""

# The places in a content's notes, after those of `demand_model`.
AMOUNT: Final = demand_model.NOTES  # Its history.
GROUP: Final = AMOUNT + 1
TRIAL_KIND: Final = AMOUNT + 2  # The kind of its latest trial.
TRIAL_REQUESTS: Final = AMOUNT + 3  # Its requests up to that trial, or 0 if it has had none.
RESTING: Final = AMOUNT + 4  # This many of its next misses get no plan.
NOTES: Final = AMOUNT + 5

# The places in the shared memory, after those of `demand_model` and `spread`.
REQUESTS: Final = demand_model.MEMORY + spread.MEMORY  # The network's history.
SECONDS: Final = REQUESTS + 1  # The time that it took, with older periods counting for less.
CHANCES: Final = SECONDS + 1  # For each group, the chance of each factor.
EVIDENCE: Final = CHANCES + GROUPS * len(FACTORS)  # For each group, how many contents had each factor.
SURVIVAL: Final = EVIDENCE + GROUPS * len(FACTORS)  # For each kind.
RETURNS: Final = SURVIVAL + KINDS  # For each kind. An open trial counts as returned until the close.
FORECAST_RETURNS: Final = RETURNS + KINDS
MEMORY: Final = FORECAST_RETURNS + KINDS

_HOPEFUL: Final = 0.75  # Only a forecast with this chance of a return is a trial: others seldom buy a copy.
_USUAL_TRAFFIC: Final = 0.1  # In judging the network's pace, this part of its history is added to the period.
_FORESIGHT: Final = 8.0  # At most this many times the requests that were seen are expected in a period.


@lean
def exists(memory: Floats) -> bool:
    """Whether the network renews, and remembers an earlier period."""
    return bool(len(memory) > REQUESTS and memory[REQUESTS] > 0)


@lean
def requests_to_come(memory: Floats, served: float, elapsed: float, seconds_left: float) -> float:
    """Returns the network's requests in `seconds_left`, when it has `served` some in `elapsed` seconds."""
    seconds = elapsed + _USUAL_TRAFFIC * memory[SECONDS]
    most: float = _FORESIGHT * (served + memory[REQUESTS])
    if seconds <= 0:
        return most
    return min(most, float((served + _USUAL_TRAFFIC * memory[REQUESTS]) / seconds * seconds_left))


@lean
def forecast(
    memory: Floats, notes: Floats, requests: float, served: float, to_come: float
) -> tuple[float, float]:
    """Returns the requests that a content is expected to have yet, and the chance of none.

    The content has had `requests` of the `served` ones of the network, which expects `to_come` more. Both
    counts include the present miss. A hopeful forecast is recorded as a trial.

    The factor is taken at its geometric mean. The plain mean would buy on a small chance of a huge rate, when
    waiting for a few more requests would show it.
    """
    group = int(notes[GROUP])
    share = (notes[AMOUNT] if group else UNSEEN) / memory[REQUESTS]
    likeliest = -math.inf
    for n in range(len(FACTORS)):
        likeliest = max(likeliest, requests * LOG_FACTORS[n] - FACTORS[n] * share * served)
    total = log_factor = returning = 0.0
    for n in range(len(FACTORS)):
        likelihood = requests * LOG_FACTORS[n] - FACTORS[n] * share * served - likeliest
        if likelihood > -100:  # No factor's chance is so small that it could make up for more.
            weight = memory[CHANCES + group * len(FACTORS) + n] * math.exp(likelihood)
            total += weight
            log_factor += weight * LOG_FACTORS[n]
            returning -= weight * math.expm1(-FACTORS[n] * share * to_come)
    expected = math.exp(log_factor / total) * share * to_come
    returning /= total

    kind = group * _STAGES + min(math.ceil(math.log2(requests)), _STAGES - 1)
    if returning >= _HOPEFUL:
        notes[TRIAL_KIND], notes[TRIAL_REQUESTS] = kind, requests
        memory[RETURNS + kind] += 1
        memory[FORECAST_RETURNS + kind] += returning
    survival = memory[SURVIVAL + kind]
    if survival < 1:  # Each request may be the last, with the chance 1 − survival.
        expected = survival / (1 - survival) * -math.expm1((survival - 1) * expected)
    return expected, 1 - survival * returning
