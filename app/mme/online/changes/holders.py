"""Changes to who holds what that no request causes: preheats, releases, purges, failures and full disks."""

from collections.abc import Collection, Sequence
from decimal import Decimal

import numpy as np

from mme.errors import InvalidInputError
from mme.model import DEFAULT_TERMS
from mme.model.money import EXACT, ZERO
from mme.model.values import check_ids, check_lengths
from mme.online.orders import Orders, drop_orders
from mme.online.tables import bulk_changes
from mme.online.tables.state import NEVER, NONE, SIZE_KNOWN, UNCACHEABLE, Numbers
from mme.online.tables.tables import Tables

#: A station's number and a content's id.
Copy = tuple[int, str]


def read_copies(tables: Tables, stations: Sequence[str], contents: Sequence[str]) -> list[Copy]:
    """The distinct copies that two columns name. Raises InvalidInputError for a bad row."""
    check_lengths(station=stations, content=contents)
    return list(dict.fromkeys(zip(tables.costs.numbers(stations), check_ids(list(contents)), strict=True)))


def check_preheat(tables: Tables, copies: Sequence[Copy]) -> dict[Copy, int]:
    """Raise InvalidInputError unless the stations can hold all these copies. Returns their cells, if any."""
    cells = _find_cells(tables, copies)
    wanted: dict[int, int] = {}
    for station, content in copies:
        number = tables.numbering.get(content)
        if cause := _obstacle(tables, station, number, cells.get((station, content), NONE)):
            name = tables.costs.stations[station]
            raise InvalidInputError(f"content {content!r} cannot be preheated at station {name!r}: {cause}")
        terms = 0 if number is None else tables.state.contents["terms"][number]
        wanted[station] = wanted.get(station, 0) + int(tables.prices.records["space"][terms])
    for station, space in wanted.items():
        if tables.costs.capacity[station] is not None and space > int(tables.prices.capacity[station]):
            raise InvalidInputError(
                f"the contents to preheat at station {tables.costs.stations[station]!r} do not fit in its "
                f"capacity of {float(tables.costs.capacity[station] or 0):,.15g}"
            )
    return cells


def preheat(tables: Tables, copies: Sequence[Copy]) -> Orders:
    """Buy those of the copies that are missing, as planned ones. Other copies are evicted to make room."""
    cells = check_preheat(tables, copies)
    held = {copy: cell for copy, cell in cells.items() if tables.state.cells["holds"][cell]}
    missing = [copy for copy in copies if copy not in held]
    stations = np.array([station for station, _ in missing], np.int32)
    contents = tables.numbers([content for _, content in missing])
    tables.head["detailed"] |= len(missing) > 0

    needed = np.zeros(tables.costs.origin, np.int64)
    spaces = tables.prices.records["space"][tables.state.contents["terms"][contents]]
    np.add.at(needed, stations, spaces * (tables.prices.capacity[stations] != NEVER))
    orders = make_room(tables, needed.tolist(), spared=list(held.values()))
    fill_from = np.empty_like(stations)
    bulk_changes.buy_copies(tables.prepare(contents, len(missing)), stations, contents, True, fill_from)
    for (station, content), source in zip(missing, fill_from.tolist(), strict=True):
        orders.add("cache", tables.costs.stations[station], content, tables.costs.sources[source])
    return orders


def release(tables: Tables, copies: Sequence[Copy]) -> Orders:
    """Drop those of the copies that are held, and keep their stations from being chosen for them again."""
    cells = np.array(list(_find_cells(tables, copies).values()), np.int32)
    cells = cells[tables.state.cells["holds"][cells]]
    if len(cells):
        tables.head["detailed"] = True
        tables.head["releases"] += len(cells)
        tables.open_cells(cells).details["released"][cells] = True
    return drop(tables, cells)


def purge(tables: Tables, content: int) -> Orders:
    """Drop a content's copies, and clear its counts and what the policy has noted of it."""
    cells = tables.cells_of([content])
    cells = cells[np.argsort(tables.state.cells["station"][cells])]
    orders = drop(tables, cells[tables.state.cells["holds"][cells]])
    s = tables.open_cells(cells)
    s.cells["misses"][cells] = 0
    if tables.needs.cell_notes:
        s.cell_notes[cells] = 0
    tables.prepare(np.array([content], np.int32), 0).notes[content] = 0
    tables.disturbed |= len(cells) > 0
    return orders


def set_status(tables: Tables, down: Collection[str], wiped: Collection[str]) -> Orders:
    """Say which stations are down, and drop the copies of those that were wiped."""
    stations, cells = np.arange(tables.costs.origin), tables.cells
    is_down = np.isin(stations, tables.costs.numbers([*down]))
    is_wiped = np.isin(stations, tables.costs.numbers([*wiped]))
    copies = np.flatnonzero(cells["holds"]).astype(np.int32)
    holders = cells["station"][copies]
    were_sources = copies[(tables.state.up & (is_down | is_wiped))[holders]]
    tables.disturbed |= len(cells) > 0 and bool(is_down.any() or is_wiped.any())
    tables.set_up(~is_down)
    return _lose(tables, copies[is_wiped[holders]], were_sources)


def drop(tables: Tables, cells: Numbers) -> Orders:
    """Drop the copies in those cells."""
    tables.disturbed |= len(cells) > 0
    return _lose(tables, cells, cells[tables.state.up[tables.state.cells["station"][cells]]])


def make_room(tables: Tables, needed: Sequence[int] | None = None, spared: Sequence[int] = ()) -> Orders:
    """Evict until each station is within its capacity, with the `needed` space to spare.

    Copies that are larger than their station go first, then the least recently used, but no `spared` cell.
    """
    s, victims = tables.state, []
    for station in np.flatnonzero(s.disks["capacity"] != NEVER).tolist():
        if needed and not needed[station]:
            continue
        capacity, _, count, start, _ = s.disks[station].item()
        cells = s.slots[start : start + count]
        # After a change of capacity or size, the disk's own 64-bit sum may have overflowed.
        excess = sum(s.details["space"][cells].tolist()) + (needed[station] if needed else 0) - capacity
        if excess > 0:
            cells = cells[~np.isin(cells, spared)]
            details = s.details[cells]
            order = np.lexsort((details["use_number"], details["used_at"], details["space"] <= capacity))
            for cell, space in zip(cells[order].tolist(), details["space"][order].tolist(), strict=True):
                victims.append(cell)
                excess -= space
                if excess <= 0:
                    break
    tables.head["evictions"] += len(victims)
    return drop(tables, np.array(victims, np.int32))


def used(tables: Tables, wanted: Sequence[str]) -> dict[str, Decimal]:
    """The total size of the copies at each of those stations."""
    s, stations = tables.state, tables.costs.stations
    disks = s.disks[tables.costs.numbers(list(dict.fromkeys(wanted)))]
    if len(disks) and (disks["capacity"] != NEVER).all():
        lists = [s.slots[start : start + count] for start, count in disks[["start", "count"]].tolist()]
        copies = np.concatenate(lists)
    else:  # An unlimited disk has no list of its copies.
        copies = np.flatnonzero(tables.cells["holds"]).astype(np.int32)
    holders = s.cells["station"][copies]
    terms = s.contents["terms"][s.cells["content"][copies]]
    sizes = tables.prices.records["size"][terms]
    if sizes.sum() < 2**53 and (sizes == np.floor(sizes)).all():  # Floats add such numbers exactly.
        sums = np.bincount(holders, sizes, len(stations))
        return {station: Decimal(int(sums[tables.costs.index[station]])) for station in wanted}
    totals = dict.fromkeys(stations, ZERO)
    keys, counts = np.unique(terms.astype(np.int64) * len(stations) + holders, return_counts=True)
    for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
        size, station = tables.prices.terms[key // len(stations)].size, stations[key % len(stations)]
        totals[station] = EXACT.fma(size, count, totals[station])
    return {station: totals[station] for station in wanted}


def _lose(tables: Tables, dropped: Numbers, were_sources: Numbers) -> Orders:
    contents = np.unique(tables.state.cells["content"][were_sources])
    s = tables.prepare(contents, len(dropped) + len(tables.cells_of(contents)))
    bulk_changes.lose_copies(s, dropped, were_sources)
    return drop_orders(tables, dropped)


def _find_cells(tables: Tables, copies: Sequence[Copy]) -> dict[Copy, int]:
    """The cell of each copy that has one."""
    numbers = {tables.numbering.get(content, NONE) for _, content in copies} - {NONE}
    cells = tables.cells_of(list(numbers))
    records = tables.state.cells
    ids = map(tables.ids.__getitem__, records["content"][cells].tolist())
    found = dict(zip(zip(records["station"][cells].tolist(), ids, strict=True), cells.tolist(), strict=True))
    return {copy: found[copy] for copy in copies if copy in found}


def _obstacle(tables: Tables, station: int, content: int | None, cell: int) -> str | None:
    """Why the station cannot hold a content, which has no number if it is new."""
    s = tables.state
    terms = DEFAULT_TERMS if content is None else tables.terms(content)
    flags = 0 if content is None else s.contents["flags"][content]
    if not s.up[station]:
        return "the station is down"
    if tables.costs.caching_costs(terms)[station] is None:
        return "the station cannot cache it, as its caching cost is null"
    if flags & UNCACHEABLE:
        return "a station has reported that it must not be cached"
    if tables.network.measured and not flags & SIZE_KNOWN:
        return "its size is not known yet; register or report one"
    if cell != NONE and tables.head["detailed"] and s.details["released"][cell]:
        return "the station has released it in this period"
    return None
