"""What GML, GraphML and node-link JSON have in common."""

from dataclasses import dataclass
from typing import NamedTuple

from mme.formats.tables.json_lines import Record


class Element(NamedTuple):
    """A node or an edge."""

    place: str
    """Where it is, for a message."""
    keys: Record
    """A node's `id`, or an edge's `source` and `target`."""
    attributes: Record


@dataclass(frozen=True)
class Graph:
    nodes: list[Element]
    edges: list[Element]
    directed: bool
    labelled: bool
    """Whether the ids are mere serial numbers, so that a node's label is its name."""
