"""The gauges that are read from the networks when Prometheus asks for them."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from mme.errors import NotFoundError, UnavailableError
from mme.service.live_network import LiveNetwork
from mme.service.metrics import Metrics


class _Figures(NamedTuple):
    stations_down: int
    stations_drained: int
    disk_used: float
    disk_capacity: float
    period_age: float
    period_overdue: float


async def update_gauges(metrics: Metrics, networks: Iterable[LiveNetwork]) -> None:
    """Set the gauges that sum up the networks. One that cannot be read is counted as unavailable."""
    figures = []
    unavailable = 0
    for network in networks:
        try:
            figures.append(await _read(network))
        except UnavailableError:
            unavailable += 1
        except NotFoundError:
            pass  # it has just been deleted
    metrics.networks_unavailable.set(unavailable)
    metrics.stations_down.set(sum(each.stations_down for each in figures))
    metrics.stations_drained.set(sum(each.stations_drained for each in figures))
    metrics.disk_used.set(sum(each.disk_used for each in figures))
    metrics.disk_capacity.set(sum(each.disk_capacity for each in figures))
    metrics.period_age.set(max((each.period_age for each in figures), default=0))
    metrics.period_overdue.set(max((each.period_overdue for each in figures), default=0))


async def _read(network: LiveNetwork) -> _Figures:
    await network.sync()
    stations = (await network.config.topology()).network.stations
    capacities = {station.id: station.capacity for station in stations if station.capacity is not None}
    used = await network.used() if capacities else {}
    now, age, overdue = time.time(), 0.0, 0.0
    for shard in network.shards:
        async with shard.reading() as state:
            start, end = state.engine.period_bounds
            if start is not None:
                age = max(age, now - start)
            if end is not None and state.engine.is_due(now):
                overdue = now - end
    revision = network.config.now
    disk_used = sum(float(used.get(station, 0)) for station in capacities)
    return _Figures(
        len(revision.down_by), len(revision.drained), disk_used, sum(capacities.values()), age, overdue
    )
