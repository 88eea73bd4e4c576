"""The caches that operators run today, as the libCacheSim simulator implements them."""

import tempfile
import zlib
from typing import Final, NamedTuple

import libcachesim  # type: ignore[import-untyped]
import numpy as np

from benchmarks.support.finite_disks import engine_for, with_disks
from mme.formats import Trace
from mme.model import CostMatrix, Network
from mme.online.tables.state import Numbers

CACHES: Final = {
    "LRU": libcachesim.LRU,
    "S3-FIFO": libcachesim.S3FIFO,
    "SIEVE": libcachesim.Sieve,
    "ARC": libcachesim.ARC,
}

#: A request in libCacheSim's binary format "oracleGeneral". These caches read only `id` and `size`.
_REQUEST: Final = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next_use", "<i8")])
_HASH_TABLE_BITS: Final = 12  # The table grows by itself, and the default takes 128 MB to start with.


class Misses(NamedTuple):
    """How many requests missed one cache, and their total size."""

    requests: int
    size: int


def _misses_of(cache: str, trace: Trace, contents: Numbers, capacity: int) -> Misses:
    """Run one of `CACHES` on requests for some of a trace's contents, whose sizes must be whole numbers."""
    if not len(contents):
        return Misses(0, 0)
    requests = np.zeros(len(contents), _REQUEST)
    requests["id"] = contents + 1
    requests["size"] = trace.size[contents]
    with tempfile.NamedTemporaryFile() as file:
        requests.tofile(file.name)
        reader = libcachesim.TraceReader(file.name, libcachesim.TraceType.ORACLE_GENERAL_TRACE)
        by_count, by_size = CACHES[cache](capacity, hashpower=_HASH_TABLE_BITS).process_trace(reader)
    return Misses(round(by_count * len(contents)), round(by_size * trace.size[contents].sum()))


def lru_misses(network: Network, trace: Trace, capacity: int) -> list[tuple[Misses, Misses]]:
    """For each station that has requests, the misses of the policy `lru` and those of libCacheSim's LRU."""
    engine = engine_for(with_disks(network, capacity, "lru"), trace)
    numbers = engine.numbers(trace.contents)[trace.content]
    hit = engine.decide_numbers(trace.station, numbers, trace.time).hit
    pairs = []
    for station in np.unique(trace.station):
        here = trace.station == station
        missed = trace.size[trace.content[here & ~hit]]
        ours = Misses(len(missed), int(missed.sum()))
        pairs.append((ours, _misses_of("LRU", trace, trace.content[here], capacity)))
    return pairs


def rival_costs(costs: CostMatrix, trace: Trace, capacity: int) -> dict[str, float]:
    """What each of `CACHES` costs, run at each station alone and behind a hash.

    Copies are free, and a miss pays its station's way to the origin. Behind a hash, each content has one
    station, and every request also pays the way there.
    """
    distance = costs.distance * float(costs.unit)
    homes = np.array([zlib.crc32(content.encode()) % costs.origin for content in trace.contents])
    totals = {}
    for layout, served_by in (("at each station", trace.station), ("behind a hash", homes[trace.content])):
        way_there = float(distance[trace.station, served_by] @ trace.size[trace.content])
        asked = [trace.content[served_by == k] for k in range(costs.origin)]
        for cache in CACHES:
            missed = [_misses_of(cache, trace, contents, capacity).size for contents in asked]
            totals[f"{cache} {layout}"] = way_there + float(distance[:, costs.origin] @ missed)
    return totals
