"""What the policy `value` costs on finite disks, beside today's caches and beside `potential`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import Final

from benchmarks.support.finite_disks import capacity_for, cost_with_late_hits, with_disks
from benchmarks.support.measuring import Row
from benchmarks.support.public_data import DATA, skipped
from benchmarks.support.rival_caches import lru_misses, rival_costs
from mme.formats import TopologyOptions, Trace, read_topology, read_trace
from mme.model import CostMatrix, Network
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, zipf_trace

_STEADY: Final = Scenario(contents=20_000, requests=300_000, zipf=0.8, ranks="shared")
_SYNTHETIC: Final = {
    "Zipf": _STEADY,
    "Zipf with 4 shifts": replace(_STEADY, shifts=4),
    "Ranks by station": Scenario(contents=2000, requests=40_000),
}
_FILES: Final = {
    "NASA": "nasa-1995-08-01.csv.gz",
    "Boston, January": "boston-1995-01.csv.gz",
    "Boston, March": "boston-1995-03.csv.gz",
}
_TUNED_ON: Final = ("Zipf", "Zipf with 4 shifts", "NASA", "Boston, January")
_PERCENTS: Final = (5, 25)
_MOST_ON_AVERAGE: Final = 0.94
_MOST: Final = 1.03
_REPORT_INTERVALS: Final = {"minute": 60, "hour": 3600, "never": math.inf}


@dataclass(frozen=True)
class _Workload:
    name: str
    network: Network
    trace: Trace

    def cost(self, policy: str, capacity: float | None, *, free: bool = True) -> float:
        network = with_disks(self.network, capacity, policy, free=free)
        return simulate(network, self.trace, compare=None).online["total"]


def run() -> Iterator[Row]:
    """Yield the rows. All are costs, which are the same on every machine."""
    if not DATA.is_dir():
        yield skipped("value on finite disks")
        return
    paper = "10 stations", random_network()
    geant = (
        "GÉANT",
        read_topology(DATA / "topologies" / "Geant2012.graphml", TopologyOptions(cost_per_km=0.01)),
    )
    melbourne = "Melbourne", read_topology(DATA / "networks" / "melbourne-cbd.json")

    tuned = [_workload(*network, traffic) for network in (paper, geant) for traffic in _TUNED_ON]
    yield from _against_rivals("used for tuning", tuned, _MOST_ON_AVERAGE)
    unseen = [_workload(*network, "Boston, March") for network in (paper, geant)]
    unseen += [_workload(*melbourne, traffic) for traffic in ("Zipf", *_FILES)]
    yield from _against_rivals("not used for tuning", unseen)
    alone = "one station", random_network(Scenario(stations=1))
    yield from _against_rivals("of one station", [_workload(*alone, name) for name in _TUNED_ON[2:]])
    yield _same_misses(tuned)

    yield from _against_potential(_Workload("The paper's scenario", paper[1], zipf_trace()), tight=100)
    for workload in tuned:
        yield from _against_potential(workload, tight=5)
    for traffic in ("NASA", "Boston, January", "Ranks by station"):
        yield from _late_hits(_workload(*geant, traffic))


def _workload(place: str, network: Network, traffic: str) -> _Workload:
    if traffic in _SYNTHETIC:
        trace = zipf_trace(replace(_SYNTHETIC[traffic], stations=len(network.stations)))
    else:
        trace = read_trace(DATA / "traces" / _FILES[traffic], [station.id for station in network.stations])
    return _Workload(f"{traffic}, {place}", network, trace)


def _against_rivals(
    kind: str, workloads: list[_Workload], most_on_average: float | None = None
) -> Iterator[Row]:
    """Copies are free and fills are billed, so that every policy pays for moving bytes and nothing else."""
    ratios = []
    for workload in workloads:
        costs = CostMatrix(workload.network)
        for percent in _PERCENTS:
            capacity = capacity_for(workload.network, workload.trace, percent)
            rivals = rival_costs(costs, workload.trace, capacity)
            rivals["lru-nearest"] = workload.cost("lru-nearest", capacity)
            best = min(rivals, key=rivals.__getitem__)
            own = workload.cost("value", capacity)
            ratios.append(own / rivals[best])
            yield Row(
                f"value: {workload.name}, {percent}%",
                f"{own:.4g}",
                f"{best}: {rivals[best]:.4g}",
                f"{ratios[-1]:.3f}×",
                f"≤ {_MOST}×",
                ratios[-1] <= _MOST,
            )
    mean = geometric_mean(ratios)
    row = Row(f"value over the best rival: geometric mean of the {len(ratios)} cases {kind}", f"{mean:.3f}×")
    yield (
        replace(row, target=f"≤ {most_on_average}×", met=mean <= most_on_average) if most_on_average else row
    )


def _same_misses(workloads: list[_Workload]) -> Row:
    """Compare the number and the size of the misses of `lru` with libCacheSim's, at every station."""
    equal = []
    for workload in workloads:
        for percent in _PERCENTS:
            capacity = capacity_for(workload.network, workload.trace, percent)
            equal += [
                ours == theirs for ours, theirs in lru_misses(workload.network, workload.trace, capacity)
            ]
    return Row(
        "lru has the misses of libCacheSim's LRU",
        f"at {sum(equal)} of {len(equal)} stations",
        target="at all",
        met=all(equal),
    )


def _against_potential(workload: _Workload, tight: int) -> Iterator[Row]:
    """Copies have the paper's caching costs. An ample disk has room for every content."""
    capacities = {
        "no capacity": None,
        "ample": float(workload.trace.size.sum()),
        f"{tight}%": capacity_for(workload.network, workload.trace, tight),
    }
    unlimited, ample, small = (
        workload.cost("value", capacity, free=False) / workload.cost("potential", capacity, free=False)
        for capacity in capacities.values()
    )
    yield Row(
        f"value over potential with caching costs: {workload.name}",
        "; ".join(f"{name}: {r:.3f}×" for name, r in zip(capacities, (unlimited, ample, small), strict=True)),
        target="≤ 1, ≤ 1, < 1",
        met=unlimited <= 1 and ample <= 1 and small < 1,
    )


def _late_hits(workload: _Workload) -> Iterator[Row]:
    """The cost when hits are reported at intervals, over that when the controller sees each at once."""
    capacity = capacity_for(workload.network, workload.trace, 25)
    for policy in ("value", "lru-nearest"):
        network = with_disks(workload.network, capacity, policy)
        at_once = workload.cost(policy, capacity)
        changes = {
            name: cost_with_late_hits(network, workload.trace, interval) / at_once - 1
            for name, interval in _REPORT_INTERVALS.items()
        }
        yield Row(
            f"{policy} with late hits: {workload.name}, 25%",
            "; ".join(f"{name}: {change:+.1%}" for name, change in changes.items()),
            f"at once: {at_once:.4g}",
        )
