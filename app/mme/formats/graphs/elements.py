"""What every format of graphs is read into: nodes and edges whose attributes are still text."""

from dataclasses import dataclass
from typing import Final, NamedTuple

from mme.formats.tables.json_lines import Record

#: The attributes that name a node whose id is a mere serial number.
LABELS: Final = ("label", "name")


class Element(NamedTuple):
    """A node or an edge."""

    place: str
    """Where it is, for a message."""
    keys: Record
    """A node's `id`, or an edge's `source` and `target`."""
    attributes: Record
    fault: str = ""
    """Why it cannot be used, if the format's own reader has found a reason."""


@dataclass(frozen=True)
class Graph:
    """A file's nodes and edges, and what it says of them as a whole."""

    nodes: list[Element]
    edges: list[Element]
    directed: bool = False
    labels: tuple[str, ...] = ()
    """The attributes that name a station in place of the node's id, best first."""
    crs: object = None
    """The coordinate reference system of x and y, as the file declares it."""
