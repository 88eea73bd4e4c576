"""Networks with finite disks, and stations that serve their own hits and report them late."""

from collections import Counter

from mme.formats import Trace
from mme.model import Content, Network
from mme.online import Engine


def with_disks(network: Network, capacity: float | None, policy: str, *, free: bool = True) -> Network:
    """The network with that capacity at each station and billed fills. Copies cost nothing else if `free`."""
    changes = {"capacity": capacity} | ({"caching_cost": 0} if free else {})
    stations = tuple(station.model_copy(update=changes) for station in network.stations)
    return network.model_copy(update={"stations": stations, "policy": policy, "bill_fills": True})


def capacity_for(network: Network, trace: Trace, percent: float) -> int:
    """One station's capacity, if all together hold that much of the contents. libCacheSim needs it whole."""
    return int(trace.size.sum() * percent / 100 / len(network.stations))


def engine_for(network: Network, trace: Trace) -> Engine:
    """A new engine that knows the sizes of the trace's contents."""
    engine = Engine(network)
    sizes = zip(trace.contents, trace.size.tolist(), strict=True)
    engine.register([Content(id=content, size=size) for content, size in sizes])
    return engine


def cost_with_late_hits(network: Network, trace: Trace, interval: float) -> float:
    """The bill if stations send only their misses at once, and their hits every `interval` seconds.

    A report has one row for each copy, with the number of its hits and the time of the last.
    """
    engine = engine_for(network, trace)
    held: set[tuple[str, str]] = set()
    hits: Counter[tuple[str, str]] = Counter()
    last_hit: dict[tuple[str, str], float] = {}
    reported_at = float(trace.time[0])
    for number, content_number, time in zip(trace.station, trace.content, trace.time.tolist(), strict=True):
        if time > reported_at + interval:
            stations, contents = [copy[0] for copy in hits], [copy[1] for copy in hits]
            engine.add_hits(stations, contents, list(hits.values()), [last_hit[copy] for copy in hits])
            hits.clear()
            reported_at = time
        station, content = network.stations[number].id, trace.contents[content_number]
        if (station, content) in held:
            hits[station, content] += 1
            last_hit[station, content] = time
            continue
        answer = engine.decide([station], [content], [time])
        if holder := answer["cache_at"][0]:
            held.difference_update((holder, victim) for victim in answer["evict"][0])
            held.add((holder, content))
    return float(engine.charges().total)
