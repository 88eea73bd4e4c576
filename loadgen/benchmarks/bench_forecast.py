"""The policy `forecast` beside `potential`: its speed, and its cost on seeds not used to tune it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import mean, median
from typing import Final

import numpy as np

from benchmarks.support.http_load import STANDARD
from benchmarks.support.measuring import Row
from benchmarks.support.public_data import DATA
from mme.formats import Trace, read_topology, read_trace
from mme.model import CostMatrix, Network
from mme_loadgen.simulation import simulate
from mme_loadgen.standings import compare_policies
from mme_loadgen.workloads import Scenario, random_network, with_period, zipf_trace

Workload = tuple[Network, Trace]

_POLICIES: Final = ("potential", "forecast")
_TAIL: Final = Scenario(contents=50_000, requests=20_000, zipf=0.8, ranks="shared")
_FAMILIES: Final = {
    "Long tail": _TAIL,
    "Long tail, 100 stations": replace(_TAIL, stations=100),
    "Long tail, one station": replace(_TAIL, stations=1),
    "Long tail, caching cost 60": replace(_TAIL, caching_cost=60),
    "Long tail, caching cost 1,000": replace(_TAIL, caching_cost=1000),
    "Long tail, Zipf 0.6": replace(_TAIL, zipf=0.6),
    "Long tail, ranks by station": replace(_TAIL, ranks="station"),
    "Paper's scenario, 3 shifts": Scenario(shifts=3),
    "Long tail, 1 shift": replace(_TAIL, shifts=1),
    "Long tail, 20 shifts": replace(_TAIL, shifts=20),
    "Long tail, 7 shifts, caching cost 1,000": replace(_TAIL, shifts=7, caching_cost=1000),
    "Long tail, 10 flash crowds": replace(_TAIL, crowds=10, crowd_length=0.02),
}
_RUNS: Final = 10
_FIRST_SEED: Final = 2000


def run() -> Iterator[Row]:
    """Yield the rows of speed, and then those of cost."""
    yield _speed("forecast in simulate, K = 100", STANDARD, 50_000)
    yield _speed("forecast in simulate, K = 1,464", replace(STANDARD, stations=1464, requests=200_000))

    yield _cost("Paper's scenario", _drawn(Scenario(), 100), 1.15)
    for name, factor in (("half", 0.5), ("double", 2)):
        yield _cost(
            f"Paper's scenario, period {name}", (_misled(*w, factor) for w in _drawn(Scenario(), 100))
        )
    for name, scenario in _FAMILIES.items():
        yield _cost(name, _drawn(scenario, _RUNS))
    yield _cost("Long tail, days and nights", (_with_nights(*w) for w in _drawn(_TAIL, _RUNS)))
    # These show what a clock that misleads can cost, and have no target.
    for name, workloads in {
        "all times equal": ((n, replace(trace, time=0 * trace.time)) for n, trace in _drawn(_TAIL, _RUNS)),
        "period half": (_misled(*w, 0.5) for w in _drawn(_TAIL, _RUNS)),
        "period double": (_misled(*w, 2) for w in _drawn(_TAIL, _RUNS)),
        "period 30 times too long": (_misled(*w, 30) for w in _drawn(_TAIL, _RUNS)),
    }.items():
        yield replace(_cost(f"Long tail, {name}", workloads), target="", met=None)
    if DATA.is_dir():
        network = read_topology(DATA / "networks" / "melbourne-cbd.json")
        for name, file, most in (("NASA", "nasa-1995-08-01", 1.25), ("Boston", "boston-1995-01", None)):
            trace = read_trace(DATA / "traces" / f"{file}.csv.gz", [s.id for s in network.stations])
            yield _cost(f"{name} trace, central Melbourne", [(network, trace)], most)


def _speed(name: str, scenario: Scenario, least: int | None = None) -> Row:
    network, trace = random_network(scenario), zipf_trace(scenario)
    costs = CostMatrix(network)

    def rate(policy: str) -> float:
        chosen = network.model_copy(update={"policy": policy})
        return len(trace) / median(
            simulate(chosen, trace, compare=None, costs=costs).seconds for _ in range(3)
        )

    base, own = map(rate, _POLICIES)
    row = Row(name, f"{own:,.0f}/s", f"potential: {base:,.0f}/s", f"{own / base:.2f}×")
    return row if least is None else replace(row, target=f"≥ {least:,}/s", met=own >= least)


def _cost(name: str, workloads: Iterable[Workload], most: float | None = None) -> Row:
    """Mean ratios to the optimum. The target is `most`, or else the ratio of `potential`."""
    runs = [compare_policies(*workload, _POLICIES).policies for workload in workloads]
    base, own = ([run[policy].comparison.ratio or 1 for run in runs] for policy in _POLICIES)
    return Row(
        f"forecast over the optimum: {name}",
        f"{mean(own):.3f}",
        f"potential: {mean(base):.3f}",
        f"no dearer in {sum(a <= b for a, b in zip(own, base, strict=True))} of {len(runs)}",
        f"≤ {most or 'potential'}",
        mean(own) <= (most or mean(base)),
    )


def _drawn(scenario: Scenario, runs: int) -> Iterator[Workload]:
    seeds = range(_FIRST_SEED, _FIRST_SEED + runs)
    return ((random_network(scenario, seed), zipf_trace(scenario, seed)) for seed in seeds)


def _misled(network: Network, trace: Trace, factor: float) -> Workload:
    span = with_period(network, trace).period_seconds or 1
    return network.model_copy(update={"period_seconds": span * factor}), trace


def _with_nights(network: Network, trace: Trace) -> Workload:
    """Three days, with traffic 19 times as dense at noon as at midnight."""
    days = np.linspace(0, 3, 10_000)
    so_far = np.cumsum(1 - 0.9 * np.cos(2 * np.pi * days))
    return network, replace(
        trace, time=86_400 * np.interp(np.linspace(0, so_far[-1], len(trace)), so_far, days)
    )
