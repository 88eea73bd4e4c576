"""The policy as the engine sees it: its decision loop, reported hits, and what outlives a period."""

from typing import TYPE_CHECKING, Final

import numpy as np

from mme._jit import lean, wide
from mme.model.values import Floats, Ints
from mme.online.policies.algorithm1 import serve_one
from mme.online.policies.kernel import Kernel
from mme.online.policies.renewal import Carryover, Ending, keep_what_paid
from mme.online.policies.value import notes
from mme.online.policies.value.notes import BOUGHT_AT, CLOCK, SPARED_UNTIL
from mme.online.policies.value.prefetching import prefetch_request
from mme.online.policies.value.purchases import choose
from mme.online.policies.value.request_rates import observe
from mme.online.policies.value.savings import note_savings
from mme.online.tables.cells import open_cell
from mme.online.tables.potentials import row_of
from mme.online.tables.prefetch import look_ahead
from mme.online.tables.state import NEVER, NONE, Decisions, Numbers, State

if TYPE_CHECKING:
    from mme.online.tables.tables import Tables

#: One row of a report counts for at most this many hits, so that a wrong count cannot jam the clock.
_MOST_HITS: Final = 2**20


@lean
def _run(s: State, batch: Decisions) -> None:
    for v in range(len(batch.station)):
        look_ahead(s, batch, v)
        prefetch_request(s, batch, v)
        i, content = wide(batch.station[v]), wide(batch.content[v])
        row = row_of(s, content)
        cell = open_cell(s, content, row, i)
        observe(s.shared, s.notes[content], s.cell_notes[cell], i, 1.0, 0.0)
        serve_one(s, batch, v, choose)
        w = batch.cache_at[v]
        if w == NONE:
            continue
        s.cell_notes[s.places[row, w].cell, SPARED_UNTIL] = s.shared[CLOCK]
        if s.head[0].copies:  # These are the copies on finite disks. No other is ever judged.
            note_savings(s, content)
        if s.disks[w].capacity != NEVER:
            s.shared[BOUGHT_AT] += (s.shared[CLOCK] - s.shared[BOUGHT_AT]) / s.head[0].copies


@lean
def _hear_of_hits(s: State, stations: Numbers, contents: Numbers, counts: Ints, times: Floats) -> None:
    """Count reported hits, as if each row's had all come at the time of its last."""
    head = s.head[0]
    elapsed = head.now - head.start
    ticks_per_second = (head.local + head.neighbour + head.origin) / elapsed if elapsed > 0 else 0.0
    for n in range(len(counts)):
        if counts[n]:
            i, content = wide(stations[n]), wide(contents[n])
            cell = open_cell(s, content, row_of(s, content), i)
            delay = (head.now - times[n]) * ticks_per_second if times[n] < head.now else 0.0
            observe(
                s.shared, s.notes[content], s.cell_notes[cell], i, float(min(counts[n], _MOST_HITS)), delay
            )


def _carry_over(tables: "Tables", ending: Ending) -> Carryover:
    """Keep the copies that paid, what was learned, and the histories that this period added to."""
    s, cells = tables.state, tables.cells
    keep = keep_what_paid(tables, ending).keep
    active = keep | (cells["demand"] > 0)
    requested = np.zeros(len(tables.ids), np.bool_)
    requested[cells["content"][active]] = True
    cell_notes = s.cell_notes[: len(cells)] * active[:, None]
    cell_notes[~keep, SPARED_UNTIL] = 0
    return Carryover(keep, cell_notes, s.notes[: len(requested)] * requested[:, None], s.shared.copy())


KERNEL: Final = Kernel(
    _run,
    "For finite disks: it keeps the copies that save the network most for their size.",
    notes=notes.CONTENT_NOTES,
    cell_notes=notes.CELL_NOTES,
    shared=notes.SHARED,
    shared_per_station=notes.SHARED_PER_STATION,
    scratch_per_station=2,
    sampled=True,
    on_hits=_hear_of_hits,
    carry_over=_carry_over,
)
