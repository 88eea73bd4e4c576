"""networkx's node-link JSON, with its edges under `edges` or, as before version 3.6, under `links`."""

from typing import Any

from mme.formats.graphs.elements import LABELS, Element, Graph
from mme.formats.notes import Notes
from mme.formats.tables.json_lines import Record


def read_node_link(document: Record, notes: Notes) -> Graph:
    """Return the graph of a document whose numbers are still text. Raises `InvalidInputError`."""
    fields = [field for field in ("edges", "links") if field in document]
    if len(fields) != 1:
        raise notes.error("node-link JSON needs either 'edges' or 'links' beside its 'nodes'")
    nodes = _elements(document, "nodes", notes, "id")
    # As D3 has it, and networkx reads it: where no node has an id, edges go by places in the list.
    by_place = all(node.keys["id"] == "" for node in nodes)
    for place, node in enumerate(nodes if by_place else ()):
        node.keys["id"] = str(place)
    for node in nodes:
        spread_position(node.attributes)
    edges = _elements(document, fields[0], notes, "source", "target")
    crs = document["graph"].get("crs") if isinstance(document.get("graph"), dict) else None
    return Graph(nodes, edges, document.get("directed") is True, LABELS if by_place else (), crs)


def spread_position(attributes: Record) -> None:
    """Add `x` and `y` from the pair `pos`, in which networkx keeps a node's position."""
    position = attributes.get("pos")
    if isinstance(position, list) and len(position) == 2 and attributes.keys().isdisjoint("xy"):
        attributes.update(zip("xy", position, strict=True))


def _elements(document: Record, field: str, notes: Notes, *keys: str) -> list[Element]:
    items = document[field]
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise notes.error("expected a list of objects", field)
    return [
        Element(f"{field}[{at}]", {key: _key(item.pop(key, "")) for key in keys}, item)
        for at, item in enumerate(items)
    ]


def _key(value: Any) -> Any:
    """A grid's nodes are tuples, which JSON holds as lists."""
    is_tuple = isinstance(value, list) and all(isinstance(part, str) for part in value)
    return ",".join(value) if is_tuple else value
