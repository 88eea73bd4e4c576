"""How fast `value` decides on full disks, and what ten times the copies do to that."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import Final

from benchmarks.support.finite_disks import capacity_for, with_disks
from benchmarks.support.measuring import Row
from mme.formats import Trace
from mme.model import Network
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, zipf_trace

_SMALL: Final = Scenario(stations=100, contents=20_000, requests=1_000_000, zipf=0.8, ranks="shared")
_LARGE: Final = replace(_SMALL, contents=200_000)
_LEAST_RATE: Final = 200_000
_MOST_SLOWDOWN: Final = 1.5
_REPEATS: Final = 3


def run() -> Iterator[Row]:
    """Yield the rows. Copies are free and fills are billed, which is when `value` evicts most."""
    network = random_network(_SMALL)
    small, large = zipf_trace(_SMALL), zipf_trace(_LARGE)
    capacity = capacity_for(network, small, 10)
    cases = {
        "20,000 contents": (small, capacity),
        "ten times the disks": (small, 10 * capacity),
        "ten times the disks and the contents": (large, 10 * capacity),
    }
    # The cases take turns, so that a busy spell of the machine falls on all of them.
    rounds = [[_rate(network, "value", *case) for case in cases.values()] for _ in range(_REPEATS)]
    rates = [median(each) for each in zip(*rounds, strict=True)]
    for (name, case), rate in zip(cases.items(), rates, strict=True):
        baseline = _rate(network, "lru-nearest", *case)
        yield Row(
            f"value in simulate, K = 100, {name}",
            f"{rate:,.0f}/s",
            f"lru-nearest: {baseline:,.0f}/s",
            f"{rate / baseline:.2f}×",
            f"≥ {_LEAST_RATE:,}/s",
            rate >= _LEAST_RATE,
        )
    for name, rate in zip(list(cases)[1:], rates[1:], strict=True):
        yield Row(
            f"value's time for a request with {name}",
            f"{1e6 / rate:.2f} µs",
            f"{1e6 / rates[0]:.2f} µs",
            f"{rates[0] / rate:.2f}×",
            f"≤ {_MOST_SLOWDOWN}×",
            rates[0] / rate <= _MOST_SLOWDOWN,
        )


def _rate(network: Network, policy: str, trace: Trace, capacity: int) -> float:
    return len(trace) / simulate(with_disks(network, capacity, policy), trace, compare=None).seconds
