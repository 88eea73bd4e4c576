"""Kernels on the sparse tables: each content has a linked list of cells."""

import numpy as np

from mme._jit import compiled, lean
from mme.online.tables.state import NONE, Numbers, State


@lean
def save(s: State, cell: int) -> None:
    """Note what a cell is before it changes, if a transaction is open."""
    head = s.head[0]
    if head.saved != NONE:
        s.touched[head.saved] = cell
        s.before[head.saved] = s.cells[cell]
        head.saved += 1


@lean
def open_cell(s: State, content: int, row: int, station: int) -> int:
    """The number of the station's cell, made if need be, and ready to be changed."""
    place = s.places[row, station]
    if place.cell == NONE:
        place.cell = s.head[0].cells
        s.head[0].cells += 1
        new = s.cells[place.cell]  # unused cells are all zeros
        new.content, new.station, new.next = content, station, s.contents[content].cell
        s.contents[content].cell = place.cell
    save(s, place.cell)
    number: int = place.cell
    return number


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
    found = np.empty(min(s.head[0].cells, len(contents) * len(s.up)), np.int32)
    count = 0
    for content in contents:
        cell = s.contents[content].cell
        while cell != NONE:
            found[count] = cell
            count += 1
            cell = s.cells[cell].next
    return found[:count]
