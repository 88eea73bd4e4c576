"""networkx's graphs in memory, and the edge lists with attribute dicts that it writes."""

import ast
import re
import warnings
from collections.abc import Mapping
from numbers import Number
from typing import Any, Final

import numpy as np

from mme.formats.graphs.elements import Element, Graph
from mme.formats.graphs.node_link import spread_position
from mme.formats.notes import Notes, quoted
from mme.formats.tables.json_lines import Record

_NAME: Final = r"(\([^()\n]*\)|[^\s{}]+)"
_SPACED_EDGE: Final = re.compile(rf"{_NAME} +{_NAME} +(\{{.*\}})")
_PARTED_EDGE: Final = re.compile(r"(\([^()\n]*\)|[^{}]+?)([\t;|,])(\([^()\n]*\)|[^{}]+?)\2(\{.*\})")
#: A line that ends in a dict, with only comments before it.
DICT_EDGES_START: Final = re.compile(r"(?:\s|#[^\n]*+)*+[^{\n\"]+[ \t;|,]\{(?:'[^\n]*)?\}[ \t]*(?:\n|$)")
#: NumPy's numbers are written as calls, such as `np.float64(2.5)`.
_NUMPY_CALL: Final = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_NOT_FINITE: Final = re.compile(r"(?<=: )(-?inf|nan)(?=[,}])")


def from_graph_object(graph: Any, notes: Notes) -> Graph:
    """Return the nodes and edges of a networkx graph of any kind. A node that is a tuple has the id `0,1`."""
    ids = {node: _as_id(node) for node in graph}
    if len(set(ids.values())) < len(ids):
        raise notes.error("two nodes have the same id as text, as 1 and '1' do; relabel one")
    nodes = [
        Element(f"node {node!r}", {"id": ids[node]}, _as_text(data)) for node, data in graph.nodes(data=True)
    ]
    for node in nodes:
        spread_position(node.attributes)
    edges = [
        Element(f"edge {a!r} to {b!r}", {"source": ids[a], "target": ids[b]}, _as_text(data))
        for a, b, data in graph.edges(data=True)
    ]
    return Graph(nodes, edges, directed=graph.is_directed(), crs=graph.graph.get("crs"))


def read_dict_edges(text: str, notes: Notes) -> Graph:
    """Read lines such as `a b {'weight': 3}`. Nothing in them is executed."""
    edges = [
        _edge(line.strip(), f"line {number}")
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    names = dict.fromkeys(name for edge in edges if not edge.fault for name in edge.keys.values())
    if not names:
        raise notes.error(edges[0].fault, edges[0].place)
    return Graph([Element(f"node {quoted(name)}", {"id": name}, {}) for name in names], edges)


def _edge(line: str, place: str) -> Element:
    if match := _SPACED_EDGE.fullmatch(line):
        source, target, written = match.groups()
    elif match := _PARTED_EDGE.fullmatch(line):
        source, _, target, written = match.groups()
    else:
        return Element(
            place, {}, {}, "expected two nodes and a dict; a name with a space needs another delimiter"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            attributes = _as_text(ast.literal_eval(_NOT_FINITE.sub(r"'\1'", _NUMPY_CALL.sub(r"\1", written))))
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        return Element(place, {}, {}, f"{quoted(written)} is not a dict of plain values")
    return Element(place, {"source": _written_id(source), "target": _written_id(target)}, attributes)


def _written_id(name: str) -> str:
    is_tuple = name.startswith("(") and name.endswith(")") and "," in name
    return ",".join(part.strip(" '") for part in name[1:-1].split(",")) if is_tuple else name.strip()


def _as_id(node: object) -> str:
    return ",".join(map(str, node)) if isinstance(node, tuple) else str(node)


def _as_text(attributes: Mapping[Any, Any]) -> Record:
    return {str(name): _value_as_text(value) for name, value in attributes.items()}


def _value_as_text(value: Any) -> Any:
    if isinstance(value, tuple | list | np.ndarray):
        return [_value_as_text(part) for part in value]
    is_number = isinstance(value, Number) and not isinstance(value, bool)
    return str(value) if is_number else value
