"""What renewal does to the cost, from the third period on, on seeds that were not used for tuning.

`forecast` is measured against each period's optimum, and against itself when it starts every period afresh.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import mean
from typing import Final

import numpy as np
from numpy.typing import NDArray

from benchmarks.support.measuring import Row
from benchmarks.support.public_data import DATA, skipped
from mme.formats import Trace, read_topology, read_trace
from mme.model import CostMatrix, Network
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, zipf_trace

Workload = tuple[Network, Trace]

_PERIODS: Final = 8
_LEARNING: Final = 2
"""This many periods at the start are left out of every figure."""
_FIRST_SEED: Final = 2000
_PAPER: Final = Scenario(requests=_PERIODS * 2000)
_TAIL: Final = Scenario(contents=20_000, requests=_PERIODS * 10_000, zipf=0.8, ranks="shared")
_REDRAWN: Final = _PERIODS - 1
_FAMILIES: Final = {
    "Long tail": _TAIL,
    "Long tail, Zipf 0.6": replace(_TAIL, zipf=0.6),
    "Long tail, caching cost 1,000": replace(_TAIL, caching_cost=1000),
    "Long tail, 100 stations": replace(_TAIL, stations=100),
    "Long tail, ranks by station": replace(_TAIL, ranks="station"),
    "Long tail, 20 flash crowds": replace(_TAIL, crowds=20, crowd_length=0.01),
    "Long tail, ranks redrawn every period": replace(_TAIL, shifts=_REDRAWN),
    "Long tail, ranks redrawn every other period": replace(_TAIL, shifts=_PERIODS // 2 - 1),
    "Paper's scenario, ranks redrawn every period": replace(_PAPER, shifts=_REDRAWN),
}
_RUNS: Final = 3
_HOUR: Final = 3600


def run() -> Iterator[Row]:
    """Yield the rows of the synthetic workloads, and then those of the public traces."""
    yield _over_optimum("Paper's scenario, 100 seeds", _drawn(_PAPER, 100), 1.06)
    for name, scenario in _FAMILIES.items():
        yield _over_afresh(name, "forecast", _drawn(scenario, _RUNS), 1.01)
    # This shows what a change in the middle of a period can cost, and has no target.
    restless = replace(_TAIL, zipf=1.2, shifts=20)
    yield _over_afresh("Long tail, Zipf 1.2, 20 shifts within periods", "forecast", _drawn(restless, _RUNS))
    yield _over_afresh("Paper's scenario, 20 seeds", "potential", _drawn(_PAPER, 20), 1)

    if not DATA.is_dir():
        yield skipped("Renewal on the public traces")
        return
    yield _over_optimum("NASA, periods of 2 hours", [_public("nasa-1995-08-01", 2 * _HOUR)], 1.08)
    for month, file in (("January", "boston-1995-01"), ("March", "boston-1995-03")):
        boston = [_public(file, 24 * _HOUR)]
        yield _over_afresh(f"Boston, {month}, by day", "forecast", boston, 1.01)
        yield _over_afresh(f"Boston, {month}, by day", "potential", boston, 1.02)


def _over_optimum(name: str, workloads: Iterable[Workload], most: float) -> Row:
    """The mean, over the workloads, of what `forecast` costs over the sum of the periods' optima."""
    renewing, afresh = [], []
    for network, trace in workloads:
        periods = (simulate(_with(network, "forecast", renew=True), trace).periods or [])[_LEARNING:]
        optimum = sum(period["offline"]["total"] for period in periods)
        renewing.append(sum(period["online"]["total"] for period in periods) / optimum)
        afresh.append(sum(_costs_afresh(network, trace, "forecast")[_LEARNING:]) / optimum)
    return Row(
        f"forecast with renewal over the optimum: {name}",
        f"{mean(renewing):.3f}",
        f"afresh: {mean(afresh):.3f}",
        f"worst run: {max(renewing):.3f}",
        f"≤ {most}",
        mean(renewing) <= most,
    )


def _over_afresh(name: str, policy: str, workloads: Iterable[Workload], most: float | None = None) -> Row:
    """The mean, over the workloads, of what a policy costs with renewal over what it costs without."""
    ratios, whole = [], []
    for network, trace in workloads:
        periods = simulate(_with(network, policy, renew=True), trace, compare=None).periods or []
        renewing = [period["online"]["total"] for period in periods]
        afresh = _costs_afresh(network, trace, policy)
        ratios.append(sum(renewing[_LEARNING:]) / sum(afresh[_LEARNING:]))
        whole.append(sum(renewing) / sum(afresh))
    row = Row(
        f"{policy} with renewal over afresh: {name}",
        f"{mean(ratios):.3f}",
        "afresh: 1",
        f"all periods: {mean(whole):.3f}",
    )
    return row if most is None else replace(row, target=f"≤ {most}", met=mean(ratios) <= most)


def _costs_afresh(network: Network, trace: Trace, policy: str) -> list[float]:
    """The cost of each period that has requests, when each is a run of its own."""
    network, costs = _with(network, policy, renew=False), CostMatrix(network)
    period = (np.maximum.accumulate(trace.time) - trace.time[0]) // (network.period_seconds or 1)
    parts = (_part(trace, period == number) for number in np.unique(period))
    return [simulate(network, part, compare=None, costs=costs).online["total"] for part in parts]


def _part(trace: Trace, rows: NDArray[np.bool_]) -> Trace:
    asked, content = np.unique(trace.content[rows], return_inverse=True)
    contents = [trace.contents[number] for number in asked.tolist()]
    return Trace(trace.station[rows], content.astype(np.int32), trace.time[rows], contents, trace.size[asked])


def _with(network: Network, policy: str, *, renew: bool) -> Network:
    return network.model_copy(update={"policy": policy, "renew": renew})


def _drawn(scenario: Scenario, runs: int) -> Iterator[Workload]:
    for seed in range(_FIRST_SEED, _FIRST_SEED + runs):
        trace = zipf_trace(scenario, seed)
        network = random_network(scenario, seed)
        yield network.model_copy(update={"period_seconds": len(trace) / _PERIODS}), trace


def _public(file: str, period_seconds: float) -> Workload:
    network = read_topology(DATA / "networks" / "melbourne-cbd.json")
    trace = read_trace(DATA / "traces" / f"{file}.csv.gz", [station.id for station in network.stations])
    return network.model_copy(update={"period_seconds": period_seconds}), trace
