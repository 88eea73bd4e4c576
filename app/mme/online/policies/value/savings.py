"""What a copy saves on each request: the way to the next nearest source, less the way to the copy."""

from typing import Final

from mme._jit import lean, outlined, wide
from mme.model.values import Floats, Ints
from mme.online.policies.value.notes import MEAN_SAVING, OWN_SAVING, TRAFFIC, by_station
from mme.online.policies.value.request_rates import all_traffic
from mme.online.tables.cells import save
from mme.online.tables.prefetch import prefetch
from mme.online.tables.state import NONE, State

#: If copies and fills are both free, this part of the way to the origin still ranks copies by their hits.
_TIE_BREAK: Final = 0.001


@outlined
def note_savings(s: State, content: int) -> int:
    """Write in each copy's notes what it saves beside the content's other copies. Returns their number."""
    stations = len(s.up)
    second, nearest = s.scratch[:stations], s.scratch[stations:]
    for i in range(stations):
        nearest[i] = second[i] = s.to_origin[i]
    # Where fills are free, a station that misses can buy a copy, so it never pays more than the price.
    if not s.head[0].bill_fills:
        prices = s.contents[content].prices
        for i in range(stations):
            price = s.price[prices, i] + s.fraction[prices, i] + _TIE_BREAK * second[i]
            nearest[i] = second[i] = min(second[i], price)
    row = s.contents[content].row
    if row != NONE:  # Without this, each step along the list of cells would wait for memory.
        for i in range(stations):
            prefetch(s.cells, max(s.places[row, i].cell, 0))
    copies = 0
    cell = wide(s.contents[content].cell)
    while cell != NONE:
        if s.cells[cell].holds and s.up[s.cells[cell].station]:
            distance = s.distance[s.cells[cell].station]
            for i in range(stations):
                second[i] = min(second[i], max(distance[i], nearest[i]))
                nearest[i] = min(nearest[i], distance[i])
            s.holders[copies] = cell
            copies += 1
        cell = wide(s.cells[cell].next)

    # Only a station's nearest copy beats its second nearest source, so no saving is counted twice.
    terms = s.terms[s.contents[content].terms]
    per_size = terms.rate / terms.size
    for n in range(copies):
        cell = wide(s.holders[n])
        k = wide(s.cells[cell].station)
        save(s, cell)
        s.cell_notes[cell, MEAN_SAVING] = mean_saving(s.shared, second, s.distance[k]) * per_size
        s.cell_notes[cell, OWN_SAVING] = second[k] * per_size
    return copies


@lean
def mean_saving(shared: Floats, without: Floats, distance: Ints) -> float:
    """What a copy saves on a request from anywhere, given each station's distance without it and to it."""
    traffic = by_station(shared, TRAFFIC)
    saved = 0.0
    for i in range(len(traffic)):
        saved += (traffic[i] + 1) * max(without[i] - distance[i], 0.0)
    return float(saved / all_traffic(shared))
