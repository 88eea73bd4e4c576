"""Make room on a disk, by evicting the copies that are worth least.

A copy's worth is the money that it saves in a tick of the clock, for each unit of its size.
"""

import math
from typing import Final

from mme._jit import lean, outlined, wide
from mme.model.values import Floats
from mme.online.policies.value.notes import (
    CLOCK,
    HAND,
    MEAN_SAVING,
    OWN_SAVING,
    RENT,
    RUNNER_UP,
    SPARED_UNTIL,
    by_station,
)
from mme.online.policies.value.prefetching import prefetch_copies
from mme.online.policies.value.request_rates import horizon_of, rates
from mme.online.policies.value.savings import note_savings
from mme.online.tables.cells import save
from mme.online.tables.copies import evict
from mme.online.tables.state import NONE, State

#: A victim is the worst of this many copies, so that finding one takes the same time on any disk.
_SAMPLE: Final = 12
#: A new copy must save this many times what its victims do. A near tie is mostly noise in the rates.
_MARGIN: Final = 1.4
#: How far one victim moves its station's rent.
_RENT_STEP: Final = 0.1


@outlined
def make_room(s: State, k: int, space: int, budget: float) -> bool:
    """Free that much space at k, if the victims save less than `budget` in a tick. Else evict nothing."""
    # Until the last victim is known, the others wait in the unused end of `s.evicted`, and seem not held.
    waiting = s.evicted[s.head[0].evicted :]
    victims = 0
    copies_remain = False
    lacking = s.disks[k].used + space - s.disks[k].capacity
    while lacking > 0 and budget > 0:
        cell = _worst_of_sample(s, k)
        if cell == NONE:
            break
        # Its notes are too low if another holder has gone since they were written.
        content = wide(s.cells[cell].content)
        copies = note_savings(s, content)
        worth = _MARGIN * _worth(s.shared, s.notes[content], s.cell_notes[cell])
        if not victims:
            rent = by_station(s.shared, RENT)
            rent[k] += _RENT_STEP * (worth - rent[k])
        # Space that is freed beyond the need is not lost: the next copies get it.
        needed = min(lacking / s.details[cell].space, 1.0)
        budget -= worth * s.terms[s.contents[content].terms].size * needed
        lacking -= s.details[cell].space
        waiting[victims].cell = cell
        copies_remain |= copies > 1
        s.cells[cell].holds = False
        victims += 1

    worthwhile = lacking <= 0 and budget > 0
    for n in range(victims):
        cell = wide(waiting[n].cell)
        s.cells[cell].holds = True
        if worthwhile:
            evict(s, cell)
            s.cell_notes[cell, SPARED_UNTIL] = 0
            if copies_remain:
                note_savings(s, wide(s.cells[cell].content))
    return bool(worthwhile)


@lean
def _worst_of_sample(s: State, k: int) -> int:
    """The cell of the sampled copy that is worth least, or NONE if none may be evicted.

    The sample is the newest copy, the last sample's runner-up, and the next copies round the disk's list.
    """
    disk = s.disks[k]
    hand, runner_up = by_station(s.shared, HAND), by_station(s.shared, RUNNER_UP)
    remembered = int(runner_up[k]) % disk.count
    position = int(hand[k]) % disk.count
    prefetch_copies(s, s.slots[disk.start + position : disk.start + min(position + _SAMPLE, disk.count)])
    worst = second = wide(NONE)
    least = second_least = math.inf
    sampled = 0
    for turn in range(disk.count + 2):
        slot = disk.count - 1 if turn == 0 else remembered
        if turn > 1:
            slot = position = position + 1 if position + 1 < disk.count else 0
        cell = s.slots[disk.start + slot]
        if slot == worst or not s.cells[cell].holds:
            continue
        notes = s.cell_notes[cell]
        # A preheated copy has no history to be judged by, so it gets time to make one.
        if not notes[SPARED_UNTIL]:
            save(s, wide(cell))
            notes[SPARED_UNTIL] = s.shared[CLOCK] + horizon_of(s.shared)
        worth = _worth(s.shared, s.notes[s.cells[cell].content], notes)
        if worth < second_least and notes[SPARED_UNTIL] < s.shared[CLOCK]:
            second, second_least = slot, worth
            if worth < least:
                worst, second = second, worst
                least, second_least = second_least, least
        sampled += 1
        if sampled == _SAMPLE:
            break
    hand[k], runner_up[k] = position, max(second, 0)
    return NONE if worst == NONE else wide(s.slots[disk.start + worst])


@lean
def _worth(shared: Floats, content: Floats, cell: Floats) -> float:
    spread, own, others = rates(shared, content, cell)
    return float((spread + others) * cell[MEAN_SAVING] + own * cell[OWN_SAVING])
