"""How many more misses a content will have, learned from the contents before it.

The model: a content goes on at its own pace until the horizon, except that any miss may be its last. The
pace comes from its own history. The chance of an end comes from earlier misses with the same kind of
history. Each of those is a trial, which succeeds when its content misses again.

Time is counted in ticks, one for each miss in the network, so nights and equal time stamps distort no pace.
"""

import math
from typing import Final

from mme._jit import lean
from mme.model.values import Floats

# A content's notes.
_COUNT: Final = 0  # its misses since _SINCE, less the share that its copies now hide
_SINCE: Final = 1  # the tick of its first miss, or of the start of its latest surge
_RUN: Final = 2  # its misses in what may turn out to be a surge,
_RUN_SINCE: Final = 3  # which would have started at this tick
_LAST: Final = 4  # the tick of its latest miss, whose trial is open,
_KIND: Final = 5  # in this kind of history,
_WEIGHT: Final = 6  # with this weight,
_PACE: Final = 7  # and expects this many misses a tick
NOTES: Final = 8

# Kinds of history: by the number of misses, by how young they are, and by whether several stations asked.
_LEVELS: Final = 14
_YOUTHS: Final = (3.0, 20.0, 300.0)  # the network's age over the content's
_KINDS: Final = _LEVELS * (len(_YOUTHS) + 1) * 2

# A kind's ledger.
_TRIALS: Final = 0
_RETURNS: Final = 1
_UNHURRIED: Final = 2  # returns, each weighted by how long it took, so that a burst's count for little
_ENDS: Final = 3  # the latest estimate of the chance of an end, times the number of misses
_DECAYED: Final = 4  # the tick that the rest is for
_PENDING: Final = 5  # trials that the model would not yet expect to return, at paces of 1, 1/4, 1/16, ...
_PACES: Final = 12
_LEDGER: Final = _PENDING + _PACES

# What is known of the network, followed by the ledgers.
_TICK: Final = 0
_FIRST_TIME: Final = 1
_LAST_TIME: Final = 2
_RECENT_GAP: Final = 3  # seconds a tick
_CONTENTS: Final = 4
_SIZES: Final = 5
_REPEATS: Final = 6  # second misses of a content,
_LONE_REPEATS: Final = 7  # and those at the same station as the first
_LEDGERS: Final = 8
MEMORY: Final = _LEDGERS + _KINDS * _LEDGER

# Tuned; docs/policies.md says on what.
_ON_TRUST: Final = 3  # first misses that are expected to return before any has
_FIRST_PRIOR: Final = 14.0  # in trials
_LATER_PRIOR: Final = 8.0
_SETTLING: Final = 0.8  # _ENDS at one level, over that of the level below, until trials say otherwise
_PATIENCE: Final = 0.8  # a trial is expected back at this part of its content's pace
_LEAST_WEIGHT: Final = 0.15
_SURGE: Final = 6.0  # the log of the odds for four times the pace at which a history starts afresh
_FORESIGHT: Final = 32.0  # a pace is trusted for this many times as long as it has been seen
_UNTIMED: Final = 1000.0  # while no time has passed, as many ticks again are expected, and at least this many
_DOUBT: Final = 0.4  # the part of the margin that shrinks with evidence,
_LONE_DOUBT: Final = 0.15  # and the part that stays, if one station has asked
_WIDE_DOUBT: Final = 0.03  # or several
_SESSION_DOUBT: Final = 0.3
_TAIL_DOUBT: Final = 1.4


@lean
def tick(memory: Floats, now: float, seconds_left: float) -> tuple[float, float]:
    """Count a miss. Returns the ticks so far, and those expected before the horizon."""
    if memory[_TICK] == 0:
        memory[_FIRST_TIME] = memory[_LAST_TIME] = now
    memory[_TICK] += 1
    ticks = memory[_TICK]
    memory[_RECENT_GAP] += (now - memory[_LAST_TIME] - memory[_RECENT_GAP]) * 8 / (ticks + 8)
    memory[_LAST_TIME] = now
    # Growing traffic is half believed. A lull is not: it is most often a night.
    gap = (now - memory[_FIRST_TIME]) / ticks
    gap = min(gap, (gap + memory[_RECENT_GAP]) / 2)
    return ticks, seconds_left / gap if gap > 0 else max(ticks, _UNTIMED)


@lean
def observe(memory: Floats, notes: Floats, size: float, wide: bool) -> tuple[float, float]:
    """Add this tick's miss to a content's history. Returns its count, and the ticks that those took.

    `wide` says that another station has asked for it too.
    """
    now = memory[_TICK]
    if notes[_COUNT] == 0:
        memory[_CONTENTS] += 1
        memory[_SIZES] += size
        notes[_SINCE] = notes[_RUN_SINCE] = now
    else:
        ledger, waited = _LEDGERS + int(notes[_KIND]) * _LEDGER, notes[_PACE] * (now - notes[_LAST])
        memory[ledger + _RETURNS] += notes[_WEIGHT]
        memory[ledger + _UNHURRIED] += notes[_WEIGHT] * 2 * waited / (1 + waited)
        # Page's CUSUM test, for a content that was quiet and has come alive.
        notes[_RUN] += 1
        odds = notes[_RUN] * math.log(4.0) - 3 * notes[_PACE] * (now - notes[_RUN_SINCE])
        if odds > _SURGE:
            notes[_COUNT], notes[_SINCE] = min(notes[_COUNT], notes[_RUN]), notes[_RUN_SINCE]
        if not 0 < odds <= _SURGE:
            notes[_RUN], notes[_RUN_SINCE] = 0.0, now
    notes[_COUNT] += 1
    notes[_LAST] = now
    if notes[_COUNT] == 2:
        memory[_REPEATS] += 1
        memory[_LONE_REPEATS] += not wide

    count, span = notes[_COUNT], now
    if count > 1:  # the time from first to last, stretched for the unseen waits before and after
        span = min(now, (now - notes[_SINCE]) * (count + 1) / (count - 1))
    level = int(count - 0.5) if count < 4.5 else min(int(2 * math.log2(count) - 0.3), _LEVELS - 1)
    youth = 0
    for ratio in _YOUTHS:
        youth += now >= ratio * span
    notes[_KIND] = (2 * youth + wide) * _LEVELS + level
    return count, span


@lean
def chance_of_end(memory: Floats, notes: Floats, size: float, wide: bool) -> tuple[float, float]:
    """The chance that the miss just observed is the content's last, and a margin of doubt to add to it.

    There are three grounds for doubt. Above the mean size a mistake costs more, and the trials, most of which
    are of small contents, say less. Where repeats mostly come from the same station, they are a few users'
    sessions, whose contents end together. And where nearly all contents are asked for once, there is little
    to win, and a shift of popularity, which no trial foretells, would lose it.
    """
    count, kind = notes[_COUNT], int(notes[_KIND])
    ledger = memory[_LEDGERS + kind * _LEDGER :]
    pending, exponent = 0.0, ledger[_DECAYED] - memory[_TICK]
    ledger[_DECAYED] = memory[_TICK]
    for pace in range(_PENDING, _LEDGER):
        if ledger[pace]:
            ledger[pace] *= math.exp(exponent)
            pending += ledger[pace]
        exponent /= 4

    if kind % _LEVELS == 0:
        # In a small catalogue most contents start in the first moments, before much can be learned.
        hopeful = ledger[_RETURNS] > 0 or memory[_TICK] <= _ON_TRUST
        prior, strength = 0.0 if hopeful else 1.0, _FIRST_PRIOR
    else:
        below = kind - 1
        while below % _LEVELS and memory[_LEDGERS + below * _LEDGER + _TRIALS] == 0:
            below -= 1
        below = below if below % _LEVELS else 0  # every history starts as kind 0
        prior = min(1.0, _SETTLING * memory[_LEDGERS + below * _LEDGER + _ENDS] / count)
        strength = _LATER_PRIOR * max(1.0, count / 4)

    # Trials that are still open have ended, except for those that are merely not due yet.
    evidence = max(ledger[_TRIALS] - pending, 0.0) + strength
    alive = (min(ledger[_RETURNS], ledger[_UNHURRIED]) + strength * (1 - prior)) / evidence
    ended = ledger[_TRIALS] - ledger[_RETURNS] - alive * pending + strength * prior
    end = min(max(ended / (ledger[_TRIALS] + strength), 0.0), 1.0)
    ledger[_ENDS] = end * count

    stake = math.log(max(size * memory[_CONTENTS] / memory[_SIZES], 1.0))
    sessions = memory[_LONE_REPEATS] / (memory[_REPEATS] + 2)
    bias = stake * (_WIDE_DOUBT if wide else _LONE_DOUBT)
    bias += _SESSION_DOUBT * sessions**2 + _TAIL_DOUBT * memory[_LEDGERS + _ENDS] ** 4
    return end, stake * _DOUBT / math.sqrt(evidence * count) + bias / count


@lean
def extrapolate(count: float, span: float, ticks_left: float, end: float) -> tuple[float, float]:
    """The expected number of misses to come, and the chance of none.

    The pace is Gamma(count, span), so without an end the number is negative binomial.
    """
    reach, end = min(ticks_left / span, _FORESIGHT), min(max(end, 1e-12), 1.0)
    expected = (1 - end) / end * -math.expm1(-count * math.log1p(end * reach))
    return expected, end + (1 - end) * math.exp(-count * math.log1p(reach))


@lean
def open_trial(memory: Floats, notes: Floats, span: float, seen: float) -> None:
    """Make a trial of the miss just decided. `seen` is the share of the demand that will still miss.

    A copy hides its holder's requests, which makes a content look ended, so such a trial counts for less.
    It still counts a little: otherwise buying early could never be found to be a mistake.
    """
    count, weight = max(notes[_COUNT] * seen, 0.3), max(seen, _LEAST_WEIGHT)
    notes[_COUNT] = 1 + (notes[_COUNT] - 1) * seen
    notes[_RUN] *= seen
    notes[_WEIGHT], notes[_PACE] = weight, count / span
    ledger = memory[_LEDGERS + int(notes[_KIND]) * _LEDGER :]
    ledger[_TRIALS] += weight
    # The pace is uncertain. Three points stand for its distribution, each split between two ledger paces.
    slowness = math.log(span / (_PATIENCE * count)) + 0.5 / count
    for point in range(-1, 2):
        place = min(max((slowness + point * 1.2 / math.sqrt(count)) / math.log(4.0), 0.0), _PACES - 1.001)
        ledger[_PENDING + int(place)] += weight / 3 * (1 - place % 1)
        ledger[_PENDING + int(place) + 1] += weight / 3 * (place % 1)
