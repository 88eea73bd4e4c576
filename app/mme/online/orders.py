"""What stations are told to do."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mme.online.tables.state import Numbers
from mme.online.tables.tables import Tables

Action = Literal["cache", "drop"]


@dataclass
class Orders:
    """Orders in the sequence in which they were given, as columns. A drop has no `fill_from`.

    Iterating gives (action, station, content, fill_from) for each.
    """

    action: list[Action] = field(default_factory=list)
    station: list[str] = field(default_factory=list)
    content: list[str] = field(default_factory=list)
    fill_from: list[str | None] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.action)

    def __iter__(self) -> Iterator[tuple[Action, str, str, str | None]]:
        return zip(self.action, self.station, self.content, self.fill_from, strict=True)

    def add(self, action: Action, station: str, content: str, fill_from: str | None = None) -> None:
        """Append one order."""
        self.action.append(action)
        self.station.append(station)
        self.content.append(content)
        self.fill_from.append(fill_from)

    def extend(self, later: "Orders") -> None:
        """Append other orders."""
        self.action += later.action
        self.station += later.station
        self.content += later.content
        self.fill_from += later.fill_from

    def copies(self) -> list[tuple[str, str]]:
        """(station, content) for each order."""
        return list(zip(self.station, self.content, strict=True))


def drop_orders(tables: Tables, cells: Numbers) -> Orders:
    """An order to drop the copy in each of those cells."""
    records, count = tables.state.cells, len(cells)
    stations = np.array(tables.costs.stations, object)[records["station"][cells]].tolist()
    contents = list(map(tables.ids.__getitem__, records["content"][cells].tolist()))
    return Orders(["drop"] * count, stations, contents, [None] * count)
