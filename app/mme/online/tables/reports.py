"""Kernels for what happens outside the decision loop: reported hits, and holders that go away."""

from mme._jit import lean, wide
from mme.model.values import Ints
from mme.online.tables.cells import open_cell, save
from mme.online.tables.potentials import row_of
from mme.online.tables.state import NONE, Numbers, State


@lean
def add_hits(s: State, stations: Numbers, contents: Numbers, counts: Ints) -> None:
    """Hits are demand. They change no potential."""
    for n in range(len(counts)):
        if counts[n]:
            content = wide(contents[n])
            cell = open_cell(s, content, row_of(s, content), wide(stations[n]))
            s.cells[cell].demand += counts[n]
            s.head[0].local += counts[n]


@lean
def restart_counts(s: State, lost: Numbers) -> None:
    """Stations whose source got worse start counting from zero, so old demand buys no copy in an outage.

    `lost` are the cells of copies that were sources until just now.
    """
    for number in lost:
        content, holder = wide(s.cells[number].content), s.cells[number].station
        row = row_of(s, content)
        cell = s.contents[content].cell
        while cell != NONE:
            i = s.cells[cell].station
            if s.cells[cell].misses and s.distance[i, holder] < s.distance[i, s.places[row, i].source]:
                save(s, cell)
                s.cells[cell].misses = 0
            cell = s.cells[cell].next
