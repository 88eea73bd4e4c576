"""What a policy takes into the next period, and the rule of those that make no forecast."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import numpy as np

from mme._jit import compiled
from mme.model.values import Floats
from mme.online.tables.state import NONE, Flags, State
from mme.online.tables.tables import Tables

#: A copy must have saved this many times its price, because the best of one period tend to do worse next.
_MARGIN: Final = 1.5


@dataclass(frozen=True)
class Ending:
    """How a period ended."""

    share: float
    """The part of `period_seconds` that it lasted. It is below 1 if it began or was closed out of turn."""
    idle: int
    """How many periods without a request lie between it and the next."""


@dataclass(frozen=True)
class Carryover:
    """The copies to keep, and the next period's notes, indexed as the present ones. None stands for zeros.

    A cell outlives the period if its copy is kept or it has notes, and a content if it has such a cell, notes
    or terms.
    """

    keep: Flags
    """For each cell. It is ignored where there is no copy, and at a station that is down."""
    cell_notes: Floats | None = None
    notes: Floats | None = None
    shared: Floats | None = None


#: It must not change the tables.
CarryOver = Callable[[Tables, Ending], Carryover]


def keep_what_paid(tables: Tables, ending: Ending) -> Carryover:
    """Keep the copies that saved clearly more than their price after they were bought or last renewed.

    The requests that earned a copy do not count, because a burst that has ended would then be paid for twice.
    """
    cells = tables.cells
    used = tables.state.details["uses"][: len(cells)] > 0
    keep = cells["holds"] & used & tables.state.up[cells["station"]] & (ending.idle == 0)
    _drop_unprofitable(tables.state, keep, len(tables.ids))
    return Carryover(keep)


@compiled
def _drop_unprofitable(s: State, keep: Flags, contents: int) -> None:
    """Judge each content's copies, the newest first, by what they save beside those that are still kept."""
    cells = np.empty(len(s.up), np.int64)
    for content in range(contents):
        count = 0
        cell = s.contents[content].cell
        while cell != NONE:
            cells[count] = cell
            count += 1
            cell = s.cells[cell].next
        for copy in cells[:count]:
            if not keep[copy]:
                continue
            keep[copy] = False
            w = s.cells[copy].station
            saved = 0.0
            for cell in cells[:count]:
                distance = s.distance[s.cells[cell].station]
                without = distance[len(s.up)]
                for other in cells[:count]:
                    if without <= distance[w]:
                        break
                    if keep[other]:
                        without = min(without, distance[s.cells[other].station])
                saved += float(s.details[cell].reused) * max(without - distance[w], 0)
            prices = s.contents[content].prices
            keep[copy] = saved > _MARGIN * (s.price[prices, w] + s.fraction[prices, w])
