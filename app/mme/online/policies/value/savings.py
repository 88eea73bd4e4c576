"""What a copy saves on each request: the way to the next nearest source, less the way to the copy."""

from mme._jit import lean, outlined, wide
from mme.online.policies.value.notes import MEAN_SAVING, OWN_SAVING, TRAFFIC, by_station
from mme.online.policies.value.request_rates import all_traffic
from mme.online.tables.cells import save
from mme.online.tables.state import NONE, State


@outlined
def note_savings(s: State, content: int) -> None:
    """Work out what each copy of a content saves beside the others, and write that in its cell's notes."""
    origin = len(s.up)
    cells = s.holders
    copies = 0
    cell = wide(s.contents[content].cell)
    while cell != NONE:
        if s.cells[cell].holds and s.up[s.cells[cell].station]:
            save(s, cell)
            s.cell_notes[cell, MEAN_SAVING] = s.cell_notes[cell, OWN_SAVING] = 0
            cells[copies] = cell
            copies += 1
        cell = wide(s.cells[cell].next)

    terms, traffic = s.terms[s.contents[content].terms], by_station(s.shared, TRAFFIC)
    per_size = terms.rate / terms.size
    per_traffic = per_size / all_traffic(s.shared)
    for i in range(origin):
        source = NONE
        nearest = second = s.to_origin[i]
        for n in range(copies):
            distance = s.distance[s.cells[cells[n]].station, i]
            second = min(second, max(distance, nearest))
            if distance < nearest:
                source, nearest = cells[n], distance
        if source != NONE:
            s.cell_notes[source, MEAN_SAVING] += (second - nearest) * (traffic[i] + 1) * per_traffic
            if s.cells[source].station == i:
                s.cell_notes[source, OWN_SAVING] = second * per_size


@lean
def mean_saving(s: State, k: int) -> float:
    """What a new copy at k saves on a request from anywhere. `s.scratch` has the present distances."""
    traffic, distance = by_station(s.shared, TRAFFIC), s.distance[k]
    saved = 0.0
    for i in range(len(traffic)):
        saved += (traffic[i] + 1) * max(s.scratch[i] - distance[i], 0.0)
    return float(saved / all_traffic(s.shared))
