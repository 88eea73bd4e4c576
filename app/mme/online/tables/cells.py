"""Kernels on the sparse tables: each content has a linked list of cells."""

import numpy as np

from mme._jit import compiled, lean, wide
from mme.online.tables.state import NONE, Numbers, State


@lean
def save(s: State, cell: int) -> None:
    """Put a cell in the undo log before it changes, if a transaction is open."""
    head = s.head[0]
    if head.saved == NONE:
        return
    if head.detailed:
        if s.details[cell].transaction == head.transaction:
            return
        s.details_before[head.saved] = s.details[cell]
        for n in range(s.cell_notes.shape[1]):
            s.cell_notes_before[head.saved, n] = s.cell_notes[cell, n]
        s.details[cell].transaction = head.transaction
    s.touched[head.saved] = cell
    s.cells_before[head.saved] = s.cells[cell]
    head.saved += 1


@lean
def open_cell(s: State, content: int, row: int, station: int) -> int:
    """The number of the station's cell, made if need be, and ready to be changed."""
    place = s.places[row, station]
    if place.cell == NONE:
        place.cell = s.head[0].cells
        s.head[0].cells += 1
        new = s.cells[place.cell]  # unused cells are all zeros
        new.content, new.station = content, station
        new.next = s.contents[content].cell
        s.contents[content].cell = place.cell
    save(s, wide(place.cell))
    return wide(place.cell)


@lean
def link(s: State, end: int) -> None:
    """Take the cells up to `end`, which are already filled in, into use."""
    for number in range(s.head[0].cells, end):
        content = s.contents[s.cells[number].content]
        s.cells[number].next = content.cell
        content.cell = number
    s.head[0].cells = end


@lean
def unlink(s: State, start: int) -> None:
    """Take the cells from `start` on out of use."""
    for number in range(s.head[0].cells - 1, start - 1, -1):
        s.contents[s.cells[number].content].cell = s.cells[number].next
    s.head[0].cells = start


@compiled
def cells_of(s: State, contents: Numbers) -> Numbers:
    """The numbers of the cells of some distinct contents."""
    found = np.empty(min(s.head[0].cells, len(contents) * len(s.up)), np.int32)
    count = 0
    for content in contents:
        cell = s.contents[content].cell
        while cell != NONE:
            found[count] = cell
            count += 1
            cell = s.cells[cell].next
    return found[:count]
