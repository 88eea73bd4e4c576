"""The engine that follows another when the topology changes. The old one is untouched."""

import time
from collections.abc import Collection

import numpy as np

from mme.model import CostMatrix, Network
from mme.online.changes import holders
from mme.online.engine import Engine
from mme.online.orders import drop_orders
from mme.online.periods.clock import MOST_SECONDS_AHEAD
from mme.online.periods.summing_bills import GROUPINGS
from mme.online.tables import facts


def with_topology(
    old: Engine, network: Network, costs: CostMatrix, renewed: Collection[str] = ()
) -> tuple[Engine, list[tuple[str, str]]]:
    """The engine for a changed network, and the copies that did not survive, as (station, content).

    Stations are matched by id, except the `renewed` ones, which were removed and added again. Surviving
    copies, counts and demand are kept, and a station that has shrunk evicts. Money billed so far stands.
    """
    new = Engine(network, costs, cache_bytes=old.cache_bytes)
    tables, accounts = old.tables, old.accounts()
    moved = np.array([-1 if s in renewed else costs.index.get(s, -1) for s in old.costs.stations], np.int32)
    stations = moved[accounts.cells["station"]]
    kept = np.flatnonzero(stations >= 0).astype(np.int32)
    holds = accounts.cells["holds"] & (stations >= 0)
    for cell in np.flatnonzero(holds).tolist():
        holds[cell] = (
            costs.caching_costs(tables.prices.terms[accounts.terms[cell]])[stations[cell]] is not None
        )

    image = facts.extract(tables, np.arange(len(tables.ids), dtype=np.int32), kept)
    cells = image["cells"] = {name: c for name, c in image["cells"].items() if name not in facts.MONEY_FIELDS}
    cells["station"], cells["holds"] = stations[kept], holds[kept]
    facts.renumber_slots(cells)
    # Copies whose uses were not recorded until now need an order too: that in which their cells were made.
    cells["use_number"] = np.argsort(np.argsort(cells.get("use_number", kept), kind="stable"))
    image["uses"] = image.get("uses", 0) + len(kept)
    image["down"] = moved[~tables.state.up & (moved >= 0)]
    image["disturbed"] = tables.disturbed or len(tables.cells) > 0
    for name in ("notes", "cell_notes", "shared"):
        if name == "shared" or new.kernel is not old.kernel:
            image.pop(name, None)
    facts.apply(new.tables, image)
    if new.kernel is old.kernel:  # What it has noted of each station is void once their numbers change.
        lasting = slice(None if costs.stations == old.costs.stations else old.kernel.shared)
        new.tables.state.shared[lasting] = tables.state.shared[lasting]
    _reschedule(old, new)

    accounts.cells["demand"][kept] = 0  # These requests are still counted by the new tables.
    new.carried = {by: accounts.bill(by) for by in GROUPINGS}
    new.forgotten = old.forgotten
    dropped = drop_orders(tables, np.flatnonzero(accounts.cells["holds"] & ~holds).astype(np.int32))
    dropped.extend(holders.make_room(new.tables))
    return new, dropped.copies()


def _reschedule(old: Engine, new: Engine) -> None:
    """The open period of a network that renews goes on until the next end in its new schedule."""
    start, head = old.period_bounds[0], new.tables.head
    if new.network.renew and start is not None:
        if head["now"] > time.time() + MOST_SECONDS_AHEAD:  # A wrong time must not outlive its correction.
            head["now"] = max(time.time(), new.network.period_start or 0)
            start = min(start, float(head["now"]))
        if new.network.period_start is not None:
            head["anchor"] = new.network.period_start
        elif not old.network.renew or old.network.period_seconds != new.network.period_seconds:
            head["anchor"] = start
        new.set_bounds(start, new.scheduled_bounds(float(head["now"]))[1])
