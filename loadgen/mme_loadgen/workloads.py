"""The paper's random topology and Zipf traffic, with shifts of popularity and flash crowds."""

import math
from typing import Final

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mme.errors import InvalidInputError
from mme.formats import Trace
from mme.formats.links import link_positions
from mme.formats.sizes import parse_capacity
from mme.model import Link, Network, Station
from mme.model.values import MAX_COST, Floats
from mme_loadgen.scenario import REQUESTS_PER_STATION, Scenario

__all__ = ["Scenario", "random_network", "with_capacity", "with_period", "zipf_trace"]

Numbers = NDArray[np.int32]

_PAPER: Final = Scenario()
_NETWORK_STREAM, _TRAFFIC_STREAM = 0, 1


def random_network(scenario: Scenario = _PAPER, seed: int | Generator = 0) -> Network:
    """Draw stations `s1`, `s2` and so on, uniform in a square, and linked where they are near.

    Raises `InvalidInputError` if the seed is negative, or the radius makes too many links.
    """
    rng = _generator(seed, _NETWORK_STREAM)
    # Lengths are in whole metres and prices have six digits, so no cost hangs on a machine's last bit.
    positions = rng.uniform(0, scenario.side, (scenario.stations, 2)).round(3)
    prices = scenario.caching_cost * rng.uniform(1 - scenario.spread, 1 + scenario.spread, scenario.stations)
    ids = [f"s{number}" for number in range(1, scenario.stations + 1)]
    stations = (
        Station(id=station, caching_cost=float(f"{price:.6g}"), origin_cost=scenario.origin_cost, x=x, y=y)
        for station, price, (x, y) in zip(ids, prices.tolist(), positions.tolist(), strict=True)
    )
    ends, lengths = link_positions(positions, radius=scenario.radius)
    links = (
        Link(source=ids[a], target=ids[b], cost=float(f"{km * scenario.cost_per_km:.12g}"))
        for a, b, km in zip(*ends.T.tolist(), lengths.round(3).tolist(), strict=True)
    )
    return Network(stations=tuple(stations), links=tuple(links))


def zipf_trace(scenario: Scenario = _PAPER, seed: int | Generator = 0) -> Trace:
    """Requests in random order, one a second, each at a station drawn uniformly.

    Contents are `c1`, `c2` and so on, and those of crowds `crowd1`, `crowd2`. The trace lists only the ones
    that are asked for.
    """
    rng = _generator(seed, _TRAFFIC_STREAM)
    requests = scenario.requests or REQUESTS_PER_STATION * scenario.stations
    cumulative = np.cumsum(np.arange(1.0, scenario.contents + 1) ** -scenario.zipf)
    station, content = np.empty((2, requests), np.int32)
    phases = min(scenario.shifts + 1, requests)
    for phase in range(phases):
        rows = slice(requests * phase // phases, requests * (phase + 1) // phases)
        station[rows], content[rows] = _phase(scenario, cumulative, rows.stop - rows.start, rng)
    sizes = rng.integers(*scenario.sizes, scenario.contents + scenario.crowds, endpoint=True)
    _add_crowds(scenario, content, rng)
    asked = np.zeros(len(sizes), np.bool_)
    asked[content] = True
    ids = [
        f"c{number + 1}" if number < scenario.contents else f"crowd{number + 1 - scenario.contents}"
        for number in np.flatnonzero(asked).tolist()
    ]
    renumbered = (np.cumsum(asked, dtype=np.int32) - 1)[content]
    return Trace(station, renumbered, np.arange(requests, dtype=np.float64), ids, sizes[asked].astype(float))


def with_period(network: Network, trace: Trace) -> Network:
    """The network, with the trace's span as its period if it has none.

    The controller's clock starts at the first request and never runs backwards, so the span ends at the
    latest time, wherever that stands. A span of 0 is no period, and counts as one second.
    """
    if network.period_seconds is not None:
        return network
    span = float(trace.time.max() - trace.time[0]) if len(trace) else 0
    return network.model_copy(update={"period_seconds": span or 1.0})


def with_capacity(network: Network, trace: Trace, capacity: str | float) -> Network:
    """The network with a capacity at every station: a size, such as 2500 or "500GB", or a percentage.

    "5%" is for all stations together, as a share of the total size of the trace's distinct contents. It is
    split evenly over the stations that can cache. Raises `InvalidInputError` for anything else.
    """
    able = sum(station.caching_cost is not None for station in network.stations)
    asked = np.bincount(trace.content, minlength=len(trace.size)) > 0
    each = min(parse_capacity(str(capacity)).per_station(math.fsum(trace.size[asked]), able or 1), MAX_COST)
    stations = tuple(station.model_copy(update={"capacity": each}) for station in network.stations)
    return network.model_copy(update={"stations": stations})


def _generator(seed: int | Generator, stream: int) -> Generator:
    """One seed gives the network and the traffic streams of their own, which are independent."""
    if isinstance(seed, Generator):
        return seed
    if seed < 0:
        raise InvalidInputError(f"seed must be 0 or more, not {seed}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))


def _phase(scenario: Scenario, cumulative: Floats, requests: int, rng: Generator) -> tuple[Numbers, Numbers]:
    """Stations and contents of requests under ranks that stay as they are."""
    counts = rng.multinomial(requests, np.full(scenario.stations, 1 / scenario.stations))
    station = np.repeat(np.arange(scenario.stations, dtype=np.int32), counts)
    groups = [requests] if scenario.ranks == "shared" else counts[counts > 0].tolist()
    content = np.concatenate([_ranked_afresh(cumulative, count, rng) for count in groups])
    if scenario.ranks == "shared":
        rng.shuffle(station)
    order = rng.permutation(requests)
    return station[order], content[order]


def _ranked_afresh(cumulative: Floats, requests: int, rng: Generator) -> Numbers:
    """The contents of some requests under one random ranking, the highest rank first.

    Only the ranks that come up get a content. That is distributed just as a whole permutation is, and a
    thousand stations with a million contents need no table of a billion ranks.
    """
    draws = rng.random(requests) * cumulative[-1]
    draws.sort()
    _, counts = np.unique(cumulative.searchsorted(draws), return_counts=True)
    return np.repeat(rng.choice(len(cumulative), len(counts), replace=False).astype(np.int32), counts)


def _add_crowds(scenario: Scenario, content: Numbers, rng: Generator) -> None:
    length = round(scenario.crowd_length * len(content))
    starts = np.sort(rng.integers(0, len(content) - length, scenario.crowds, endpoint=True))
    for crowd, start in enumerate(starts.tolist(), scenario.contents):
        content[start : start + length][rng.random(length) < scenario.crowd_share] = crowd
