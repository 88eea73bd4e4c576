"""The engine that follows another when the topology changes or the period ends. The old one is untouched."""

from collections.abc import Collection

import numpy as np

from mme.model import CostMatrix, Network
from mme.online.billing import GROUPINGS
from mme.online.engine import Engine


def with_topology(
    old: Engine, network: Network, costs: CostMatrix, renewed: Collection[str] = ()
) -> tuple[Engine, list[tuple[str, str]]]:
    """The engine for a changed network, and the copies that did not survive, as (station, content).

    Stations are matched by id, except the `renewed` ones, which were removed and added again. Surviving
    copies, counts and demand are kept. Money billed so far is carried over as it is.
    """
    new = Engine(network, costs, cache_bytes=old.cache_bytes)
    moved = np.array([-1 if s in renewed else costs.index.get(s, -1) for s in old.costs.stations], np.int32)
    accounts = old.accounts()
    cells = accounts.cells
    kept = moved[cells["station"]] >= 0
    demand = cells["demand"].copy()
    cells["demand"][kept] = 0  # these requests are still counted by the new tables
    new.carried = {by: accounts.bill(by) for by in GROUPINGS}

    holds = cells["holds"] & kept
    for cell in np.flatnonzero(holds).tolist():
        terms, station = old.tables.prices.terms[accounts.terms[cell]], moved[cells["station"][cell]]
        holds[cell] = costs.caching_costs(terms)[station] is not None

    facts = old.tables.image()
    nothing = np.zeros(np.count_nonzero(kept), np.int64)
    facts["cells"] = {
        "number": np.arange(len(nothing)),
        "content": cells["content"][kept],
        "station": moved[cells["station"][kept]],
        "misses": cells["misses"][kept],
        "demand": demand[kept],
        "holds": holds[kept],
        "low": nothing,
        "high": nothing,
        "copies": nothing,
    }
    facts["down"] = moved[~old.tables.state.up & (moved >= 0)]
    facts["disturbed"] |= len(cells) > 0
    if network.policy != old.network.policy:
        facts.pop("notes", None)
        facts.pop("shared", None)
    new.tables.apply(facts)
    return new, old.copies(np.flatnonzero(cells["holds"] & ~holds).astype(np.int32))


def next_period(old: Engine) -> tuple[Engine, list[tuple[str, str]]]:
    """An engine with empty caches and an empty bill, and the copies dropped. Contents keep their terms."""
    new = Engine(old.network, old.costs, cache_bytes=old.cache_bytes)
    registered = np.flatnonzero(old.tables.state.contents["terms"][: len(old.tables.ids)]).tolist()
    numbers = new.tables.numbers([old.tables.ids[content] for content in registered])
    new.tables.set_terms(numbers, [old.tables.terms(content) for content in registered])
    new.tables.set_up(old.tables.state.up)
    return new, old.copies(np.flatnonzero(old.tables.cells["holds"]).astype(np.int32))
