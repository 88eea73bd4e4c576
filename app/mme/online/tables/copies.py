"""A copy's life in the kernels: it is bought, used, and dropped or evicted."""

from typing import Final

from mme._jit import lean, outlined, wide
from mme.online.tables.cells import open_cell, save
from mme.online.tables.disks import (
    add_to_disk,
    copy_at,
    has_room,
    put_in_slot,
    restore_order,
    space_of,
    take_off_disk,
)
from mme.online.tables.potentials import add_source, forget_row
from mme.online.tables.state import CARRY, NEVER, NONE, Decisions, State

_PLANNED: Final = 2**32  # a bit above every station's number


@lean
def as_planned(w: int) -> int:
    """What a policy returns in place of station w to have the copy billed as `planned`."""
    return w + _PLANNED


@lean
def can_hold(s: State, content: int, row: int, k: int) -> bool:
    """Whether k is up, has a price for the content, is large enough for it, and has not released it."""
    if not s.up[k] or s.price[s.contents[content].prices, k] == NEVER:
        return False
    if not s.head[0].detailed:
        return True
    cell = s.places[row, k].cell
    return space_of(s, content) <= s.disks[k].capacity and (cell == NONE or not s.details[cell].released)


@lean
def order_copy(s: State, batch: Decisions, v: int, row: int, choice: int) -> None:
    """Buy the copy that a policy chose for request v, and put the order in the answer."""
    w = choice % _PLANNED
    batch.cache_at[v] = w
    batch.fill_from[v] = buy_copy(s, wide(batch.content[v]), row, w, choice >= _PLANNED)
    if choice >= _PLANNED:
        s.planned[v] = True


@lean
def buy_copy(s: State, content: int, row: int, w: int, planned: bool) -> int:
    """Make w a holder, evicting what was least recently used if it must. Returns where w fills from."""
    number = open_cell(s, content, row, w)
    fill_from = wide(s.places[row, w].source)
    if s.head[0].detailed:
        _fill(s, row, number, fill_from, planned)
    s.cells[number].holds = True
    s.cells[number].copies += 1
    add_source(s, row, w)
    return fill_from


@outlined
def _fill(s: State, row: int, cell: int, source: int, planned: bool) -> None:
    head, detail = s.head[0], s.details[cell]
    w = wide(s.cells[cell].station)
    while not has_room(s, w, wide(s.cells[cell].content)):
        evict(s, copy_at(s, w, 0))
    if source != len(s.up):
        use_copy(s, wide(s.places[row, source].cell), head.now, 1)
    head.uses += 1
    detail.used_at, detail.use_number = head.now, head.uses
    detail.uses = 0
    detail.slot = s.disks[w].count
    add_to_disk(s, cell)

    detail.planned += planned
    if head.bill_fills:
        distance = s.distance[w, source]
        head.disturbed |= distance > 0 and not planned  # The proofs of the guarantees know no fills.
        carry, detail.fill_low = divmod(detail.fill_low + distance, CARRY)
        detail.fill_high += carry
        if planned:
            carry, detail.planned_fill_low = divmod(detail.planned_fill_low + distance, CARRY)
            detail.planned_fill_high += carry


@lean
def use_copy(s: State, cell: int, time: float, count: int) -> None:
    """Note that a copy was read `count` times, last at `time`. A later use that is already known stands."""
    save(s, cell)
    detail = s.details[cell]
    detail.uses += count
    if time >= detail.used_at:
        s.head[0].uses += 1
        detail.used_at, detail.use_number = time, s.head[0].uses
        restore_order(s, cell)


@outlined
def evict(s: State, cell: int) -> None:
    """Drop a copy to make room for the request that is being decided. It must be of another content."""
    head = s.head[0]
    s.evicted[head.evicted].request = head.request
    s.evicted[head.evicted].cell = cell
    head.evicted += 1
    head.evictions += 1
    head.disturbed = True
    drop_copy(s, cell)
    restart_counts(s, cell)


@outlined
def drop_copy(s: State, cell: int) -> None:
    """The cell's station is a holder no more. What it was billed stands."""
    save(s, cell)
    station = wide(s.cells[cell].station)
    take_off_disk(s, cell)
    if s.head[0].sampled and s.disks[station].capacity != NEVER:
        last = copy_at(s, station, s.disks[station].count)
        save(s, last)
        put_in_slot(s, station, wide(s.details[cell].slot), last)
    s.cells[cell].holds = False
    forget_row(s, wide(s.cells[cell].content))


@outlined
def restart_counts(s: State, lost: int) -> None:
    """Stations whose source got worse count from zero, so that old demand does not buy the copy right back.

    `lost` is the cell of a copy that was a source until just now.
    """
    if not s.head[0].potentials:
        return
    content = wide(s.cells[lost].content)
    holders = 0
    cell = wide(s.contents[content].cell)
    while cell != NONE:
        if s.cells[cell].holds and s.up[s.cells[cell].station]:
            s.holders[holders] = s.cells[cell].station
            holders += 1
        cell = wide(s.cells[cell].next)

    cell = wide(s.contents[content].cell)
    while cell != NONE:
        distance = s.distance[s.cells[cell].station]
        before = distance[s.cells[lost].station]
        worse = s.cells[cell].misses > 0 and before < distance[len(s.up)]
        for n in range(holders):
            worse = worse and before < distance[s.holders[n]]
        if worse:
            save(s, cell)
            s.cells[cell].misses = 0
        cell = wide(s.cells[cell].next)
    forget_row(s, content)
