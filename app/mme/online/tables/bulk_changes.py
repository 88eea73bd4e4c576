"""Kernels for what happens outside the decision loop: hits, preheating, and copies that go away."""

from mme._jit import lean, wide
from mme.model.values import Floats, Ints
from mme.online.tables.cells import open_cell, save
from mme.online.tables.copies import buy_copy, drop_copy, restart_counts, use_copy
from mme.online.tables.potentials import forget_row, row_of
from mme.online.tables.state import Numbers, State


@lean
def add_hits(s: State, stations: Numbers, contents: Numbers, counts: Ints, times: Floats) -> None:
    """Count hits as demand, and as uses of their copies. They change no potential."""
    for n in range(len(counts)):
        if counts[n]:
            content = wide(contents[n])
            cell = open_cell(s, content, row_of(s, content), wide(stations[n]))
            s.cells[cell].demand += counts[n]
            s.head[0].local += counts[n]
            if s.head[0].detailed and s.cells[cell].holds:
                s.details[cell].reused += counts[n]
                use_copy(s, cell, times[n], counts[n])


@lean
def buy_copies(s: State, stations: Numbers, contents: Numbers, planned: bool, fill_from: Numbers) -> None:
    """Buy copies that fit and are not held yet, and write where each fills from."""
    for n in range(len(stations)):
        content = wide(contents[n])
        fill_from[n] = buy_copy(s, content, row_of(s, content), wide(stations[n]), planned)
        forget_row(s, content)  # Its potentials are out of date.


@lean
def lose_copies(s: State, dropped: Numbers, unreachable: Numbers) -> None:
    """Drop the copies in some cells, and restart the counts of those whom `unreachable` ones served."""
    for cell in dropped:
        drop_copy(s, wide(cell))
    for cell in unreachable:
        restart_counts(s, wide(cell))


@lean
def save_cells(s: State, cells: Numbers) -> None:
    """Put cells in the undo log before Python changes them, and forget the rows that will be out of date."""
    for cell in cells:
        save(s, wide(cell))
        forget_row(s, wide(s.cells[cell].content))
