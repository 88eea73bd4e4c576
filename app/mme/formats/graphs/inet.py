"""The output of the Inet generator: the numbers of nodes and edges, then the nodes, then the edges."""

import re
from typing import Final

from mme.formats.graphs.elements import Element, Graph
from mme.formats.notes import Notes

_START: Final = re.compile(r"\s*(\d{1,9})[ \t]+(\d{1,9})[ \t]*\n\s*0[ \t]+\S+[ \t]+\S+[ \t]*\n")


def read_inet(text: str, notes: Notes) -> Graph | None:
    """Return the graph, unless the text has another layout. An edge's weight is its cost."""
    start = _START.match(text)
    if start is None:
        return None
    node_count, edge_count = int(start[1]), int(start[2])
    rows = [(f"line {at}", line.split()) for at, line in enumerate(text.split("\n"), 1) if line.strip()][1:]
    numbered = [cells[0] for _, cells in rows[:node_count]] == list(
        map(str, range(min(node_count, len(rows))))
    )
    if not numbered or len(rows) == edge_count:  # Some edge lists begin with the same two numbers.
        return None
    if len(rows) != node_count + edge_count:
        counts = f"{node_count:,} nodes and {edge_count:,} edges"
        raise notes.error(f"this begins as Inet's output with {counts}, but {len(rows):,} lines follow")
    for place, cells in rows:
        if len(cells) != 3:
            raise notes.error(f"expected 3 cells but found {len(cells)}", place)
    return Graph(
        [Element(place, {"id": name}, {"x": x, "y": y}) for place, (name, x, y) in rows[:node_count]],
        [
            Element(place, {"source": a, "target": b}, {"cost": cost})
            for place, (a, b, cost) in rows[node_count:]
        ],
    )
