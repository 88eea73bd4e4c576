"""The paper's Algorithm 2, on a bounded cache of dense rows."""

from typing import Final

from mme._jit import lean, outlined, wide
from mme.online.tables.state import CEILING, NONE, Numbers, State

# When the cache is full, a hand sweeps the rows and takes the first that has no credit (the CLOCK rule). Each
# use earns a row one credit, up to this many, and each sweep costs it one.
_MOST_CREDIT: Final = 15
# With fewer requests than this, rebuilding a row is cheaper than fetching it from memory. All such
# contents take turns in one row, which stays in the processor's cache.
_BUSY: Final = 4
_SHARED_ROW: Final = 0


@lean
def update_potentials(s: State, row: int, station: int, requests: int) -> None:
    """updatePotentials: each request adds [d(W, v) − d(k, v)]⁺ to every p(k)."""
    if not s.head[0].potentials:
        return
    p, distance = s.potentials[row], s.distance[station]
    present = distance[s.places[row, station].source]
    if requests == 1:
        s.rows[row].slack = max(s.rows[row].slack - present, -1)  # no potential gains more than `present`
        for k in range(len(p)):
            p[k] = min(p[k] + max(present - distance[k], 0), CEILING)
    else:
        most = CEILING // requests + 1  # any larger saving reaches the ceiling too, and might overflow
        for k in range(len(p)):
            p[k] = min(p[k] + min(max(present - distance[k], 0), most) * requests, CEILING)


@lean
def compute_new_potentials(s: State, content: int, row: int) -> None:
    """computeNewPotentials, from the count of misses at each station."""
    if not s.head[0].potentials:
        return
    s.rows[row].slack = -1
    p = s.potentials[row]
    for k in range(len(p)):
        p[k] = 0
    if s.contents[content].cell != NONE:
        for i in range(len(p)):  # Walking the list of cells instead would wait for memory at every step.
            place = s.places[row, i]
            if place.cell != NONE and place.source != i and s.cells[place.cell].misses:
                update_potentials(s, row, i, s.cells[place.cell].misses)


@lean
def add_source(s: State, row: int, holder: int) -> None:
    """A station fetches from itself, else from the nearest holder, first listed among equals.

    The origin has the last number, so it wins only where it is strictly cheaper.
    """
    origin = len(s.up)
    for i in range(origin):
        source = s.places[row, i].source
        present = s.to_origin[i] if source == origin else s.distance[source, i]
        offered = s.distance[holder, i]
        if offered < present or (offered == present and holder < source != i):
            s.places[row, i].source = holder
    s.places[row, holder].source = holder


@lean
def row_of(s: State, content: int) -> int:
    """The content's row in the dense tables. It stays valid until a row is asked for another content."""
    row = wide(s.contents[content].row)
    if row == NONE:
        row = _build_row(s, content)
    s.rows[row].credit = min(s.rows[row].credit + 1, _MOST_CREDIT)
    return row


@lean
def forget_row(s: State, content: int) -> None:
    """Give up a content's row, so that it is rebuilt from the cells when it is next needed."""
    row = s.contents[content].row
    if row != NONE:
        s.contents[content].row = s.rows[row].content = NONE
        s.rows[row].credit = 0


@lean
def forget_rows(s: State, contents: Numbers) -> None:
    """`forget_row` for each of these contents."""
    for content in contents:
        forget_row(s, wide(content))


@outlined
def _build_row(s: State, content: int) -> int:
    row = _free_row(s) if _is_busy(s, content) else _SHARED_ROW
    if s.rows[row].content != NONE:
        s.contents[s.rows[row].content].row = NONE
    s.rows[row].content, s.contents[content].row = content, row
    for i in range(len(s.up)):
        s.places[row, i].source, s.places[row, i].cell = len(s.up), NONE
    cell = s.contents[content].cell
    while cell != NONE:
        station = wide(s.cells[cell].station)
        s.places[row, station].cell = cell
        if s.cells[cell].holds and s.up[station]:
            add_source(s, row, station)
        cell = s.cells[cell].next
    compute_new_potentials(s, content, row)
    return row


@lean
def _is_busy(s: State, content: int) -> bool:
    cell = s.contents[content].cell
    requests = 0
    while cell != NONE and requests < _BUSY:
        requests += s.cells[cell].demand
        cell = s.cells[cell].next
    return requests >= _BUSY


@lean
def _free_row(s: State) -> int:
    """An unused row, or else the one that the CLOCK rule gives up."""
    head = s.head[0]
    if head.rows < len(s.rows):
        s.rows[head.rows].content = NONE
        head.rows += 1
        return int(head.rows - 1)
    while True:
        head.hand = head.hand % (len(s.rows) - 1) + 1  # past the shared row
        if not s.rows[head.hand].credit:
            return int(head.hand)
        s.rows[head.hand].credit -= 1
