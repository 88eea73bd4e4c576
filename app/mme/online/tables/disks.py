"""The list of copies on each finite disk, from which victims are taken.

Usually the list is a binary heap, with the least recently used copy in slot 0. It is a heap and not a queue
because a hit that is reported late belongs in the middle. For a policy that samples its victims the list has
no order, and each copy's slot is stored with its cell, so that a restart samples the same copies.
"""

from typing import Final

from mme._jit import lean, outlined, wide
from mme.online.tables.state import NEVER, Numbers, State

LEAST_ROOM: Final = 8
"""The slots that a disk gets for its first copy."""


@lean
def space_of(s: State, content: int) -> int:
    """What a copy of the content takes of a disk, in the units of `s.disks`."""
    return wide(s.terms[s.contents[content].terms].space)


@lean
def copy_at(s: State, station: int, slot: int) -> int:
    """The cell of the copy in a slot below the disk's `count`."""
    return wide(s.slots[s.disks[station].start + slot])


@lean
def has_room(s: State, station: int, content: int) -> bool:
    """Whether the content fits at the station with nothing evicted."""
    return bool(s.disks[station].used + space_of(s, content) <= s.disks[station].capacity)


@outlined
def add_to_disk(s: State, cell: int) -> None:
    """List a copy. If victims are sampled, its `slot` must be set already."""
    station = wide(s.cells[cell].station)
    disk = s.disks[station]
    if disk.capacity == NEVER:
        return
    head = s.head[0]
    slot = wide(s.details[cell].slot) if head.sampled else wide(disk.count)
    if slot >= disk.room:  # The list moves to the end of `slots`, where it has twice the room.
        for n in range(disk.room):
            s.slots[head.slots + n] = s.slots[disk.start + n]
        disk.start = head.slots
        disk.room = max(2 * slot, LEAST_ROOM)
        head.slots += disk.room
    s.details[cell].space = space_of(s, wide(s.cells[cell].content))
    disk.used += s.details[cell].space
    disk.count += 1
    head.copies += 1
    put_in_slot(s, station, slot, cell)
    restore_order(s, cell)


@outlined
def take_off_disk(s: State, cell: int) -> None:
    """Stop listing a copy. If victims are sampled, this leaves a gap for the caller to fill."""
    station = wide(s.cells[cell].station)
    disk = s.disks[station]
    if disk.capacity == NEVER:
        return
    disk.used -= s.details[cell].space
    disk.count -= 1
    s.head[0].copies -= 1
    if not s.head[0].sampled and s.details[cell].slot != disk.count:
        last = copy_at(s, station, disk.count)
        put_in_slot(s, station, wide(s.details[cell].slot), last)
        restore_order(s, last)


@lean
def put_in_slot(s: State, station: int, slot: int, cell: int) -> None:
    """Write a copy into a slot of its disk's list."""
    s.slots[s.disks[station].start + slot] = cell
    s.details[cell].slot = slot


@outlined
def restore_order(s: State, cell: int) -> None:
    """Move a copy to its place in the heap, after it was put there or used."""
    station = wide(s.cells[cell].station)
    if s.head[0].sampled or s.disks[station].capacity == NEVER:
        return
    slot = wide(s.details[cell].slot)
    while slot and _used_earlier(s, cell, copy_at(s, station, (slot - 1) // 2)):
        put_in_slot(s, station, slot, copy_at(s, station, (slot - 1) // 2))
        slot = (slot - 1) // 2
    count = s.disks[station].count
    while 2 * slot + 1 < count:
        child = 2 * slot + 1
        if child + 1 < count and _used_earlier(s, copy_at(s, station, child + 1), copy_at(s, station, child)):
            child += 1
        if not _used_earlier(s, copy_at(s, station, child), cell):
            break
        put_in_slot(s, station, slot, copy_at(s, station, child))
        slot = child
    put_in_slot(s, station, slot, cell)


@lean
def list_copies(s: State, cells: Numbers, listed: bool) -> None:
    """Add the copies of these distinct cells to their disks, or take them off.

    Whatever overwrites cells takes their copies off first, and adds them afterwards.
    """
    for cell in cells:
        if s.cells[cell].holds:
            if listed:
                add_to_disk(s, wide(cell))
            else:
                take_off_disk(s, wide(cell))


@lean
def _used_earlier(s: State, cell: int, other: int) -> bool:
    a, b = s.details[cell], s.details[other]
    return bool(a.used_at < b.used_at or (a.used_at == b.used_at and a.use_number < b.use_number))
