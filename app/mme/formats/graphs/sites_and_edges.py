"""Site lists, edge lists and graphs as partial networks. A graph's nodes and edges are read as two tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Final, TextIO

import numpy as np

from mme.formats.graphs.elements import Element, Graph
from mme.formats.graphs.headerless import topology_readings
from mme.formats.graphs.partial_network import Edge, PartialNetwork, Site
from mme.formats.notes import Notes, quoted
from mme.formats.options import TableOptions, TopologyOptions
from mme.formats.tables.json_lines import field_names, record_cells
from mme.formats.tables.layout import Layout, TableKind
from mme.formats.tables.role_matching import Shape, choose_columns, find_columns
from mme.formats.tables.table import Block, Table, Tally, read_tables
from mme.model.values import MAX_COST, Floats

_Ranges = Mapping[str, tuple[float, float]]

_ANYWHERE: Final = (-MAX_COST, MAX_COST)
_COSTS: Final = ("caching_cost", "origin_cost")
_TERMS: Final = (*_COSTS, "capacity")
#: Whether `lat` and `lon` are degrees is decided later, from all the sites.
_LENIENT: Final = dict.fromkeys(("lat", "lon", "x", "y"), _ANYWHERE) | dict.fromkeys(_TERMS, (0, MAX_COST))
_STRICT: Final = _LENIENT | {"lat": (-90, 90), "lon": (-180, 180)}
_UNLIMITED: Final = ("inf", "infinity", "unlimited")
_KEY: Final = "node id"
_EDGE_LIST: Final = Shape(("source", "target"), ("cost", "length"))
_TABLES: Final = TableKind(
    (_EDGE_LIST, Shape(("lat", "lon"), ("id", *_TERMS)), Shape(("x", "y"), ("id", *_TERMS))),
    topology_readings,
)


def from_table(
    text: TextIO, options: TopologyOptions, converted_from: str | None, notes: Notes
) -> PartialNetwork:
    """Read an edge list or a site list. Raises `InvalidInputError` for a wrong one."""
    tables = read_tables(text, _TABLES, options.table, notes, converted_from)
    table = next(tables, None)
    if table is None:
        raise notes.error("the file is empty")
    partial = PartialNetwork(position_unit=_position_unit(table), length_unit=table.units.get("length"))
    if "source" in table.names:
        numbers: dict[str, int] = {}
        for block in table:
            for source, target, cost, length in _edges(block):
                ends = numbers.setdefault(source, len(numbers)), numbers.setdefault(target, len(numbers))
                partial.edges.append(Edge(*ends, cost, length))
        partial.sites += (Site(name, {}) for name in numbers)
    else:
        ranges = _LENIENT if options.coordinates in ("km", "m") else _STRICT
        for block in table:
            partial.sites += (site for _, site in _sites(block, ranges, placed=True))
    table.tally.check_mostly_good()
    if next(tables, None):
        raise notes.error("a second `#Fields:` line changes the columns, and a topology is one table")
    if not partial.sites:
        raise notes.error(f"there are no {'edges' if 'source' in table.names else 'sites'}")
    return partial


def from_graph(graph: Graph, options: TableOptions, notes: Notes) -> PartialNetwork:
    """Give roles to a graph's attributes, and check them. Raises `InvalidInputError` for a wrong one."""
    label = options.columns.get("id", _label_field(graph))
    mapped = {**options.columns, "id": "" if label == "id" and "id" not in graph.labels else label}
    nodes = _table(graph.nodes, {_KEY: "id"}, ("id", *_LENIENT), replace(options, columns=mapped), notes)
    partial = PartialNetwork(position_unit=_position_unit(nodes), crs=graph.crs)
    numbers: dict[str, int] = {}
    labels = 0
    for block in nodes:
        block.reject(_KEY, (row for row, key in enumerate(block.cells[_KEY]) if not key), "")
        for key, site in _sites(block, _LENIENT, placed=False):
            numbers.setdefault(key, len(partial.sites))
            labels += bool(site.name)
            partial.sites.append(site if site.name else site._replace(name=key))
    nodes.tally.check_mostly_good()
    if not partial.sites:
        raise notes.error("there are no nodes")
    if "id" in nodes.names and "id" not in options.columns and nodes.names["id"] != "id":
        notes.count(f"took the {quoted(nodes.names['id'])} as the id of", labels, "node")
    if graph.edges:
        notes.count(
            "gave no edges to", len(partial.sites) - len(numbers), "node", " with an earlier node's id"
        )
    ends = {end: end for end in _EDGE_LIST.needs}
    edges = _table(graph.edges, ends, _EDGE_LIST.optional, options, notes)
    partial.length_unit = edges.units.get("length")
    for block in edges:
        for end in ends:
            unknown = (row for row, key in enumerate(block.cells[end]) if key not in numbers)
            block.reject(end, unknown, "is not a node")
        partial.edges += (Edge(numbers[a], numbers[b], cost, length) for a, b, cost, length in _edges(block))
    edges.tally.check_mostly_good()
    notes.count("ignored the direction of", len(partial.edges) * graph.directed, "edge")
    return partial


def _position_unit(table: Table) -> str | None:
    units = {table.units.get("x"), table.units.get("y")} - {None}
    if len(units) > 1:
        raise table.notes.error(
            f"{quoted(table.names['x'])} and {quoted(table.names['y'])} differ in their units"
        )
    return units.pop() if units else None


def _label_field(graph: Graph) -> str:
    fields = field_names([node.attributes for node in graph.nodes]) if graph.labels else []
    found = (find_columns(fields, ["id"], {"id": name}).get("id") for name in graph.labels)
    return next((fields[columns[0]] for columns in found if columns), "")


def _table(
    elements: list[Element], keys: dict[str, str], roles: Sequence[str], options: TableOptions, notes: Notes
) -> Table:
    attributes = [element.attributes for element in elements]
    rows = range(len(elements))
    fields = field_names(attributes)
    mapped = options.columns if elements else {}
    columns = choose_columns(fields, [Shape((), tuple(roles))], mapped, notes, None)
    cells = record_cells(rows, attributes, {role: (fields[at],) for role, at in columns.items()})
    own = record_cells(
        rows, [element.keys for element in elements], {role: (key,) for role, key in keys.items()}
    )
    cells.columns.update(own.columns)
    cells.faults.update(
        own.faults | {row: element.fault for row, element in enumerate(elements) if element.fault}
    )
    layout = Layout("graph", fields, mapped, lambda _: [], lambda _: iter([cells]))
    tally = Tally(options.skip_bad_rows, notes, lambda row: elements[row].place)
    # These formats write numbers one way, whatever was said about a trace beside them.
    return Table(layout, columns, replace(options, decimal=None), tally)


def _sites(block: Block, ranges: _Ranges, *, placed: bool) -> Iterator[tuple[str, Site]]:
    """Return each good row's key in its graph, and its site. If `placed`, a site must have a position."""
    if "capacity" in block.cells:
        block.cells["capacity"] = [
            "" if cell.lower() in _UNLIMITED else cell for cell in block.cells["capacity"]
        ]
    roles = [role for role in ranges if role in block.cells]
    numbers = {
        role: block.numbers(role, *ranges[role], needed=placed and role not in _TERMS) for role in roles
    }
    if ranges is _STRICT and "lat" in numbers:
        _check_degrees(numbers["lat"], numbers["lon"], block)
    kept = block.settle()
    blank = [""] * len(block)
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


def _check_degrees(lat: Floats, lon: Floats, block: Block) -> None:
    """Skipping sites is no cure if many are out of range, since the others are then misread too."""
    wrong = np.count_nonzero(np.isfinite(lat) & np.isfinite(lon) & ((np.abs(lat) > 90) | (np.abs(lon) > 180)))
    if wrong > max(1, len(lat) / 10):
        raise block.notes.error(
            f"lat and lon cannot be degrees for {wrong:,} sites; if the columns are swapped, map them with "
            "--column, and if they are positions on a plane, give --coordinates km or m"
        )


def _edges(block: Block) -> Iterator[tuple[str, str, float, float]]:
    sources, targets = block.ids("source"), block.ids("target")
    costs, lengths = block.numbers("cost", 0, MAX_COST), block.numbers("length", 0, MAX_COST)
    kept = block.settle()
    numbers = kept.values(costs).tolist(), kept.values(lengths).tolist()
    return zip(kept.texts(sources), kept.texts(targets), *numbers, strict=True)
