"""The two optima that are found only to a gap: that under capacities, and that of a whole city."""

import time
from collections.abc import Iterator
from typing import Final

from benchmarks.support.measuring import Row
from benchmarks.support.public_data import DATA, skipped
from mme.formats import Trace, read_topology
from mme.model import CostMatrix, Network
from mme.offline import Workers, solve
from mme_loadgen.hindsight import demand_of
from mme_loadgen.workloads import Scenario, random_network, with_capacity, zipf_trace

_LONG_TAIL: Final = Scenario(contents=20_000, requests=300_000, zipf=0.8, ranks="shared")
_CAPACITIES: Final = ((0, "5%"), (0, "25%"), (200, "5%"))
_MUNICH: Final = "Optimum of Munich's 2,231 cells with the default traffic, time limit 60 s"


def run() -> Iterator[Row]:
    """Solve each once on warm workers, one for each core."""
    trace = zipf_trace(_LONG_TAIL)
    with Workers() as workers:
        for price, capacity in _CAPACITIES:
            network = with_capacity(random_network(Scenario(caching_cost=price)), trace, capacity)
            name = f"Optimum of 10 stations and 20,000 contents, capacity {capacity}, caching cost {price}"
            yield _row(name, workers, network, trace, seconds=120, target=0.02)
        if not DATA.is_dir():
            yield skipped(_MUNICH)
            return
        munich = read_topology(DATA / "sites" / "opencellid_munich.csv")
        traffic = zipf_trace(Scenario(stations=len(munich.stations)))
        yield _row(_MUNICH, workers, munich, traffic, seconds=60, target=0.005)


def _row(name: str, workers: Workers, network: Network, trace: Trace, seconds: int, target: float) -> Row:
    costs, demand = CostMatrix(network), demand_of(trace)
    workers.warm(wait=True)
    started = time.perf_counter()
    solution = solve(costs, demand, time_limit=seconds, workers=workers)
    taken = time.perf_counter() - started
    gap = float(solution.charges.total / solution.lower_bound - 1)
    return Row(name, f"{taken:.1f} s", "", f"gap {gap:.3%}", f"≤ {target:.1%} in {seconds} s", gap <= target)
