"""The layouts of an edge list or a site list that has no header, and what in its rows speaks for each."""

from typing import Final

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mme.formats.tables.layout import DISTINCTIVE, POSSIBLE, SUPPORTED, Reading
from mme.formats.tables.numbers import is_number

_RADIOS: Final = frozenset({"GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT"})
_OPENCELLID: Final = ("", "", "", "", "id", "", "lon", "lat", "", "", "", "", "", "")


def topology_readings(rows: list[list[str]]) -> list[Reading]:
    """Return the layouts that the rows allow. Nothing in a site list says which coordinate comes first."""
    first = rows[0]
    if len(first) == len(_OPENCELLID) and first[0].upper() in _RADIOS:
        return [Reading(_OPENCELLID, DISTINCTIVE, "OpenCelliD's export")]
    if len(first) not in (2, 3) or (len(first) == 3 and not is_number(first[2])):
        return []
    readings = []
    placed = all(is_number(cell) for row in rows for cell in row[-2:])
    if placed:
        orders = (("lat", "lon"), ("lon", "lat"), ("x", "y"))
        readings += [Reading(("id", *order)[-len(first) :], POSSIBLE) for order in orders]
    if not any(is_number(cell) and not cell.isdigit() for row in rows for cell in row[:2]):
        evidence = SUPPORTED if _are_edges(rows, placed) else POSSIBLE
        readings.append(Reading(("source", "target", "cost")[: len(first)], evidence, "edge list"))
    return readings


def _are_edges(rows: list[list[str]], placed: bool) -> bool:
    if len(rows[0]) == 2:  # Two columns could be any text, unless the first row joins up with another.
        ends = [cell for row in rows for cell in row]
        return any(ends.count(cell) > 1 for cell in rows[0])
    sources = [row[0] for row in rows]
    if not placed or len(set(sources)) < len(sources):
        return True
    # Each row has a name of its own and two numbers, as in a site list. Edges would make one network.
    return all(map(is_number, sources)) and _is_connected(rows)


def _is_connected(rows: list[list[str]]) -> bool:
    names, ends = np.unique([row[:2] for row in rows], return_inverse=True)
    sources, targets = ends.reshape(-1, 2).T
    graph = coo_array((np.ones(len(rows)), (sources, targets)), shape=(len(names), len(names)))
    return bool(connected_components(graph, directed=False)[0] == 1)
