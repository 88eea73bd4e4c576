"""What is known of one content, by station id."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from mme.model import Charges, Content
from mme.model.money import EXACT
from mme.online.periods.summing_bills import accounts_of
from mme.online.tables.potentials import row_of
from mme.online.tables.state import NEVER
from mme.online.tables.tables import Tables


@dataclass(frozen=True)
class ContentTable:
    """What is known of one content, by station id. Zeros are left out."""

    content: Content
    holders: list[str]
    sources: dict[str, str]
    """Where each station would fetch from now."""
    potentials: dict[str, Decimal]
    """Per unit of size, like the caching costs. A station that cannot cache has none."""
    counts: dict[str, int]
    """Misses: the paper's table."""
    demand: dict[str, int]
    """Every request, hits included."""
    charges: Charges


def table_of(tables: Tables, number: int, carried: Mapping[str, Charges]) -> ContentTable:
    """The table of a content. `carried` has what contents were billed under earlier topologies."""
    s, stations, content = tables.state, tables.costs.stations, tables.ids[number]
    accounts = accounts_of(tables, tables.cells_of([number]), {"provider": {}}, Charges(), tables.ids)
    cells = np.sort(accounts.cells, order="station")
    row, terms = row_of(s, number), s.contents["terms"][number]
    step = tables.prices.unit_rate(terms)
    priced = s.price[s.terms["prices"][terms]] != NEVER
    charging = np.flatnonzero((s.potentials[row] > 0) & priced)
    counts, demand = (
        {stations[i]: count for i, count in cells[["station", name]].tolist() if count}
        for name in ("misses", "demand")
    )
    sources = map(tables.costs.sources.__getitem__, s.places["source"][row].tolist())
    return ContentTable(
        content=Content.from_terms(content, tables.terms(number)),
        holders=[stations[k] for k in cells["station"][cells["holds"]].tolist()],
        sources=dict(zip(stations, sources, strict=True)),
        potentials={stations[k]: EXACT.multiply(step, int(s.potentials[row, k])) for k in charging},
        counts=counts,
        demand=demand,
        charges=accounts.total() + carried.get(content, Charges()),
    )
