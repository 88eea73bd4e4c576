"""How many more misses a content will have in this period, learned from the contents before it.

The model is that a content goes on at its own pace until the period ends, except that any miss may be its
last. The pace comes from the content's own misses. The chance of an end comes from earlier misses of the same
*kind*: those whose content had about as many misses, was about as young, and was asked for at one station or
at several. Each miss is a *trial*, which *returns* when its content misses again. A kind's *ledger* counts
its trials and their returns.

Time is counted in *ticks*, one for each miss in the network, so that nights and equal time stamps distort no
pace. `notes` holds the numbers of one content, and `memory` those of the network.
"""

import math
from typing import Final

from mme._jit import lean
from mme.model.values import Floats

# The places in a content's notes.
_COUNT: Final = 0  # Its misses since _SINCE, less the share that its copies now hide.
_SINCE: Final = 1  # The tick of its first miss, or of the start of its latest surge.
_RUN: Final = 2  # Its misses in what may turn out to be a surge.
_RUN_SINCE: Final = 3  # The tick at which that surge would have started.
_LAST: Final = 4  # The tick of its latest miss, whose trial is still open.
_KIND: Final = 5  # The kind of that trial.
_WEIGHT: Final = 6  # How much that trial counts, from _LEAST_WEIGHT to 1.
_PACE: Final = 7  # The misses that the content is expected to have in a tick.
NOTES: Final = 8

_LEVELS: Final = 14  # Counts of misses are told apart in this many steps.
_YOUTHS: Final = (3.0, 20.0, 300.0)  # Youth is graded by the ticks so far over those of the content.
_KINDS: Final = _LEVELS * (len(_YOUTHS) + 1) * 2

# The places in a kind's ledger.
_TRIALS: Final = 0
_RETURNS: Final = 1
_UNHURRIED: Final = 2  # Returns, each weighted by how long it took, so that a burst's count for little.
_ENDS: Final = 3  # The latest estimate of the chance of an end, times the number of misses.
_DECAYED: Final = 4  # The tick up to which the pending trials have been decayed.
_PENDING: Final = 5  # Trials that are not yet due to return, in one place for each pace: 1, 1/4, 1/16, ...
_PACES: Final = 12
_LEDGER: Final = _PENDING + _PACES

# The places in the network's memory.
_TICK: Final = 0
_FIRST_TIME: Final = 1
_LAST_TIME: Final = 2
_RECENT_GAP: Final = 3  # The seconds that a tick has lately taken.
_CONTENTS: Final = 4  # How many contents have missed.
_SIZES: Final = 5  # The sum of their sizes.
_REPEATS: Final = 6  # How many contents have missed twice.
_LONE_REPEATS: Final = 7  # How many of those did so at one station.
_LEDGERS: Final = 8  # One ledger for each kind follows.
MEMORY: Final = _LEDGERS + _KINDS * _LEDGER

# These are tuned. docs/forecast.md says on what.
_ON_TRUST: Final = 3  # This many first misses are expected to return before any has.
_FIRST_PRIOR: Final = 14.0  # The guess for a first miss weighs as much as this many trials.
_LATER_PRIOR: Final = 8.0  # The same for a later miss.
_SETTLING: Final = 0.8  # The guess for _ENDS at one level is this part of that at the level below.
_PATIENCE: Final = 0.8  # A trial is expected back at this part of its content's pace.
_LEAST_WEIGHT: Final = 0.15
_SURGE: Final = 6.0  # A content starts afresh when the log of the odds for four times its pace passes this.
_FORESIGHT: Final = 32.0  # A pace is trusted for this many times as long as it has been seen.
_UNTIMED: Final = 1000.0  # Until time passes, as many ticks again are expected, and at least this many.
_DOUBT: Final = 0.4  # The margin for a large content that shrinks with evidence.
_LONE_DOUBT: Final = 0.15  # The margin for a large content that stays, if one station has asked.
_WIDE_DOUBT: Final = 0.03  # The same, if several have.
_SESSION_DOUBT: Final = 0.3  # The margin where repeats come from the same station.
_TAIL_DOUBT: Final = 1.4  # The margin where contents are asked for once.


@lean
def tick(memory: Floats, now: float, seconds_left: float) -> tuple[float, float]:
    """Count a miss at the time `now`. Returns the ticks so far, and those expected in `seconds_left`.

    If traffic has sped up, the mean of the recent and the overall gap between ticks is used. If it has
    slowed, the overall gap is kept: the cause is usually night-time.
    """
    if memory[_TICK] == 0:
        memory[_FIRST_TIME] = memory[_LAST_TIME] = now
    memory[_TICK] += 1
    ticks = memory[_TICK]
    memory[_RECENT_GAP] += (now - memory[_LAST_TIME] - memory[_RECENT_GAP]) * 8 / (ticks + 8)
    memory[_LAST_TIME] = now
    gap = (now - memory[_FIRST_TIME]) / ticks
    gap = min(gap, (gap + memory[_RECENT_GAP]) / 2)
    return ticks, seconds_left / gap if gap > 0 else max(ticks, _UNTIMED)


@lean
def observe(memory: Floats, notes: Floats, size: float, wide: bool) -> tuple[float, float]:
    """Add this tick's miss to a content's notes. Returns its count of misses, and the ticks that they took.

    `wide` says that another station has asked for the content too. A content that was quiet and has come
    alive is found by Page's CUSUM test, and is then counted from the start of that surge. The ticks are those
    from its first miss to its last, stretched for the unseen waits before and after.
    """
    now = memory[_TICK]
    if notes[_COUNT] == 0:
        memory[_CONTENTS] += 1
        memory[_SIZES] += size
        notes[_SINCE] = notes[_RUN_SINCE] = now
    else:
        ledger = _LEDGERS + int(notes[_KIND]) * _LEDGER
        waited = notes[_PACE] * (now - notes[_LAST])
        memory[ledger + _RETURNS] += notes[_WEIGHT]
        memory[ledger + _UNHURRIED] += notes[_WEIGHT] * 2 * waited / (1 + waited)
        notes[_RUN] += 1
        odds = notes[_RUN] * math.log(4.0) - 3 * notes[_PACE] * (now - notes[_RUN_SINCE])
        if odds > _SURGE:
            notes[_COUNT], notes[_SINCE] = min(notes[_COUNT], notes[_RUN]), notes[_RUN_SINCE]
        if not 0 < odds <= _SURGE:
            notes[_RUN], notes[_RUN_SINCE] = 0.0, now
    notes[_COUNT] += 1
    notes[_LAST] = now
    count = notes[_COUNT]
    if count == 2:
        memory[_REPEATS] += 1
        memory[_LONE_REPEATS] += not wide

    span = min(now, (now - notes[_SINCE]) * (count + 1) / (count - 1)) if count > 1 else now
    level = int(count - 0.5) if count < 4.5 else min(int(2 * math.log2(count) - 0.3), _LEVELS - 1)
    youth = 0
    for ratio in _YOUTHS:
        youth += now >= ratio * span
    notes[_KIND] = (2 * youth + wide) * _LEVELS + level
    return count, span


@lean
def chance_of_end(memory: Floats, notes: Floats, size: float, wide: bool) -> tuple[float, float]:
    """Returns the chance that the miss just observed is the content's last, and a margin to add to it.

    A trial that has not returned counts as an end, unless it is merely not due yet. Where a kind has few
    trials, the chance leans on a guess. For a first miss the guess is that it returns, because in a small
    catalogue most contents start before much can be learned. For a later miss it is taken from the nearest
    lower level that has trials, or else from kind 0, in which every content starts.

    There are three grounds for the margin. Above the mean size a mistake costs more, and the trials, most of
    which are of small contents, say less. Where repeats mostly come from the same station, they are a few
    users' sessions, whose contents end together. And where nearly all contents are asked for once, there is
    little to win, and a shift of popularity, which no trial foretells, would lose it.
    """
    count = notes[_COUNT]
    kind = int(notes[_KIND])
    ledger = memory[_LEDGERS + kind * _LEDGER :]
    pending = 0.0
    exponent = ledger[_DECAYED] - memory[_TICK]
    ledger[_DECAYED] = memory[_TICK]
    for pace in range(_PENDING, _LEDGER):
        if ledger[pace]:
            ledger[pace] *= math.exp(exponent)
            pending += ledger[pace]
        exponent /= 4

    if kind % _LEVELS == 0:
        guess = 0.0 if ledger[_RETURNS] > 0 or memory[_TICK] <= _ON_TRUST else 1.0
        strength = _FIRST_PRIOR
    else:
        below = kind - 1
        while below % _LEVELS and memory[_LEDGERS + below * _LEDGER + _TRIALS] == 0:
            below -= 1
        below = below if below % _LEVELS else 0
        guess = min(1.0, _SETTLING * memory[_LEDGERS + below * _LEDGER + _ENDS] / count)
        strength = _LATER_PRIOR * max(1.0, count / 4)

    evidence = max(ledger[_TRIALS] - pending, 0.0) + strength
    alive = (min(ledger[_RETURNS], ledger[_UNHURRIED]) + strength * (1 - guess)) / evidence
    ended = ledger[_TRIALS] - ledger[_RETURNS] - alive * pending + strength * guess
    end = min(max(ended / (ledger[_TRIALS] + strength), 0.0), 1.0)
    ledger[_ENDS] = end * count

    stake = math.log(max(size * memory[_CONTENTS] / memory[_SIZES], 1.0))
    sessions = memory[_LONE_REPEATS] / (memory[_REPEATS] + 2)
    bias = stake * (_WIDE_DOUBT if wide else _LONE_DOUBT)
    bias += _SESSION_DOUBT * sessions**2 + _TAIL_DOUBT * memory[_LEDGERS + _ENDS] ** 4
    return end, stake * _DOUBT / math.sqrt(evidence * count) + bias / count


@lean
def extrapolate(count: float, span: float, ticks_left: float, end: float) -> tuple[float, float]:
    """Returns the number of misses expected in `ticks_left`, and the chance of none.

    The content had `count` misses in `span` ticks, so its pace is distributed as Gamma(count, span), and
    without an end the number is negative binomial. `end` is the chance that any one miss is the last.
    """
    reach = min(ticks_left / span, _FORESIGHT)
    end = min(max(end, 1e-12), 1.0)
    expected = (1 - end) / end * -math.expm1(-count * math.log1p(end * reach))
    return expected, end + (1 - end) * math.exp(-count * math.log1p(reach))


@lean
def open_trial(memory: Floats, notes: Floats, span: float, seen: float) -> None:
    """Make a trial of the miss just decided. `seen` is the share of the content's demand that still misses.

    A copy hides its holder's requests, which makes a content look ended, so such a trial counts for less.
    It still counts a little: otherwise buying early could never be found to be a mistake.

    The content's pace is uncertain. So the trial is pending at three paces around the likeliest one, and each
    of those is split between the two nearest paces of the ledger.
    """
    count = max(notes[_COUNT] * seen, 0.3)
    notes[_COUNT] = 1 + (notes[_COUNT] - 1) * seen
    notes[_RUN] *= seen
    notes[_WEIGHT] = weight = max(seen, _LEAST_WEIGHT)
    notes[_PACE] = count / span
    ledger = memory[_LEDGERS + int(notes[_KIND]) * _LEDGER :]
    ledger[_TRIALS] += weight
    slowness = math.log(span / (_PATIENCE * count)) + 0.5 / count
    for point in range(-1, 2):
        place = min(max((slowness + point * 1.2 / math.sqrt(count)) / math.log(4.0), 0.0), _PACES - 1.001)
        ledger[_PENDING + int(place)] += weight / 3 * (1 - place % 1)
        ledger[_PENDING + int(place) + 1] += weight / 3 * (place % 1)
