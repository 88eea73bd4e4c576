"""Fetch the notes that `value` is about to read into the processor's cache. It changes no result."""

from typing import Final

from mme._jit import lean
from mme.online.policies.value.notes import CELL_NOTES, CONTENT_NOTES
from mme.online.tables.prefetch import prefetch
from mme.online.tables.state import NONE, Decisions, Numbers, State

_AHEAD: Final = 2  # requests; `look_ahead` has fetched the way to their cells by then
_PLACES_IN_A_LINE: Final = 8
_MOST_PLACES: Final = 128  # The hardware sees the pattern after that.


@lean
def prefetch_request(s: State, batch: Decisions, v: int) -> None:
    """Fetch the notes of a request that comes soon after request v, and the details of its source."""
    if v + _AHEAD >= len(batch.content):
        return
    content = batch.content[v + _AHEAD]
    prefetch(s.notes, content * CONTENT_NOTES)
    prefetch(s.notes, (content + 1) * CONTENT_NOTES - 1)
    row = s.contents[content].row
    if row == NONE:
        prefetch(s.cells, s.contents[content].cell)
        return
    for k in range(0, min(len(s.up), _MOST_PLACES), _PLACES_IN_A_LINE):
        prefetch(s.places, row * len(s.up) + k)
    place = s.places[row, batch.station[v + _AHEAD]]
    prefetch(s.cell_notes, place.cell * CELL_NOTES)
    prefetch(s.cell_notes, (place.cell + 1) * CELL_NOTES - 1)
    prefetch(s.details, place.cell)
    if place.source < len(s.up):
        prefetch(s.details, s.places[row, place.source].cell)


@lean
def prefetch_copies(s: State, cells: Numbers) -> None:
    """Fetch all that the worth of these copies depends on, so that they wait for memory together."""
    for cell in cells:
        prefetch(s.cells, cell)
        prefetch(s.cell_notes, cell * CELL_NOTES)
        prefetch(s.cell_notes, (cell + 1) * CELL_NOTES - 1)
    for cell in cells:
        prefetch(s.notes, s.cells[cell].content * CONTENT_NOTES)
        prefetch(s.notes, (s.cells[cell].content + 1) * CONTENT_NOTES - 1)
