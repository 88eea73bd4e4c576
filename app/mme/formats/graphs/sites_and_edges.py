"""Site lists, edge lists and graphs as partial networks. A graph's nodes and edges are read as two tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Final, TextIO

from mme.formats.graphs.elements import Element, Graph
from mme.formats.graphs.partial_network import Edge, PartialNetwork, Site
from mme.formats.notes import Notes, quoted
from mme.formats.options import TableOptions
from mme.formats.tables.columns import Shape, choose_columns, find_columns
from mme.formats.tables.json_lines import field_names, record_cells
from mme.formats.tables.numbers import is_number
from mme.formats.tables.pieces import Layout
from mme.formats.tables.table import Block, Table, read_table
from mme.model.values import MAX_COST

_RANGES: Final = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "x": (-MAX_COST, MAX_COST),
    "y": (-MAX_COST, MAX_COST),
    "caching_cost": (0, MAX_COST),
    "origin_cost": (0, MAX_COST),
}
_COSTS: Final = ("caching_cost", "origin_cost")
_KEY: Final = "node id"
_EDGE_LIST: Final = Shape(("source", "target"), ("cost", "length"))
_TABLES: Final = (_EDGE_LIST, Shape(("lat", "lon"), ("id", *_COSTS)), Shape(("x", "y"), ("id", *_COSTS)))
_RADIOS: Final = frozenset({"GSM", "UMTS", "CDMA", "LTE", "NR", "NBIOT"})
_OPENCELLID: Final = ("", "", "", "", "id", "", "lon", "lat", "", "", "", "", "", "")


def from_table(text: TextIO, options: TableOptions, notes: Notes) -> PartialNetwork:
    table, partial = read_table(text, _TABLES, _guess, options, notes), PartialNetwork()
    if "source" not in table.names:
        for block in table:
            partial.nodes += (node for _, node in _nodes(block, placed=True))
        table.check_not_empty("sites")
        return partial
    numbers: dict[str, int] = {}
    for block in table:
        for source, target, cost, length in _edges(block):
            ends = numbers.setdefault(source, len(numbers)), numbers.setdefault(target, len(numbers))
            partial.edges.append(Edge(*ends, cost, length))
    table.check_not_empty("edges")
    partial.nodes += (Site(name, {}) for name in numbers)
    return partial


def from_graph(graph: Graph, options: TableOptions, notes: Notes) -> PartialNetwork:
    partial, numbers, labels = PartialNetwork(), dict[str, int](), 0
    fields = field_names([node.attributes for node in graph.nodes])
    label = options.columns.get("id", _label_field(fields) if graph.labelled else "")
    mapped = {**options.columns, "id": "" if label == "id" else label}
    nodes = _table(graph.nodes, {_KEY: "id"}, ("id", *_RANGES), replace(options, columns=mapped), notes)
    for block in nodes:
        block.reject(_KEY, (row for row, key in enumerate(block.cells[_KEY]) if not key), "")
        for key, node in _nodes(block, placed=False):
            numbers.setdefault(key, len(partial.nodes))
            labels += bool(node.name)
            partial.nodes.append(node if node.name else node._replace(name=key))
    nodes.check_not_empty("nodes")
    if "id" in nodes.names and "id" not in options.columns:
        notes.count(f"took the {quoted(nodes.names['id'])} as the id of", labels, "node")
    notes.count("gave no edges to", len(partial.nodes) - len(numbers), "node", " with an earlier node's id")
    ends = {end: end for end in _EDGE_LIST.needs}
    for block in _table(graph.edges, ends, _EDGE_LIST.optional, options, notes):
        for end in ends:
            unknown = (row for row, key in enumerate(block.cells[end]) if key not in numbers)
            block.reject(end, unknown, "is not a node")
        partial.edges += (Edge(numbers[a], numbers[b], cost, length) for a, b, cost, length in _edges(block))
    notes.count("ignored the direction of", len(partial.edges) * graph.directed, "edge")
    return partial


def _label_field(fields: list[str]) -> str:
    found = (find_columns(fields, ["id"], {"id": name}).get("id") for name in ("label", "name"))
    return next((fields[columns[0]] for columns in found if columns), "")


def _table(
    elements: list[Element], keys: dict[str, str], roles: Sequence[str], options: TableOptions, notes: Notes
) -> Table:
    attributes, rows = [element.attributes for element in elements], range(len(elements))
    fields = field_names(attributes)
    columns = choose_columns(
        fields, [Shape((), tuple(roles))], options.columns if elements else {}, notes, None
    )
    names = {role: fields[at] for role, at in columns.items()}
    cells, own = record_cells(rows, attributes, names), record_cells(rows, [e.keys for e in elements], keys)
    cells.columns.update(own.columns)
    cells.faults.update(own.faults)
    # These formats write numbers one way, whatever was said about a trace beside them.
    return Table(
        Layout(names, iter([cells])), replace(options, decimal=None), notes, lambda at: elements[at].place
    )


def _nodes(block: Block, *, placed: bool) -> Iterator[tuple[str, Site]]:
    """Each good row's key in its graph, and its node."""
    roles = [role for role in _RANGES if role in block.cells]
    numbers = {
        role: block.numbers(role, *_RANGES[role], needed=placed and role not in _COSTS) for role in roles
    }
    kept, blank = block.settle(), [""] * len(block)
    values: list[dict[str, float | None]] = [{} for _ in kept.texts(blank)]
    for role in roles:
        cells = kept.texts(block.cells[role])
        for own, cell, value in zip(values, cells, kept.values(numbers[role]).tolist(), strict=True):
            if not math.isnan(value):
                own[role] = value
            elif role in _COSTS and cell.lower() in ("none", "null"):
                own[role] = None
    keys, names = (kept.texts(block.cells.get(role, blank)) for role in (_KEY, "id"))
    return zip(keys, map(Site, names, values), strict=True)


def _edges(block: Block) -> Iterator[tuple[str, str, float, float]]:
    sources, targets = block.ids("source"), block.ids("target")
    costs, lengths = block.numbers("cost", 0, MAX_COST), block.numbers("length", 0, MAX_COST)
    kept = block.settle()
    numbers = kept.values(costs).tolist(), kept.values(lengths).tolist()
    return zip(kept.texts(sources), kept.texts(targets), *numbers, strict=True)


def _guess(rows: list[list[str]]) -> Sequence[str] | None:
    """OpenCelliD's export, or `source target [cost]`, as Rocketfuel has it."""
    first = rows[0]
    if len(first) == len(_OPENCELLID) and first[0].upper() in _RADIOS:
        return _OPENCELLID
    if any(is_number(cell) and not cell.isdigit() for row in rows for cell in row[:2]):
        return None  # coordinates, and nothing says which comes first
    if len(first) == 3 and is_number(first[2]):
        return ("source", "target", "cost")
    # Two columns could be any text, unless they join up.
    ends = [cell for row in rows for cell in row]
    joined = len(first) == 2 and len(set(ends)) < len(ends) and any(ends.count(cell) > 1 for cell in first)
    return ("source", "target") if joined else None
