"""Several policies on one workload, beside an optimum that is solved once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mme import offline
from mme.formats import Trace
from mme.model import Charges, CostMatrix, Demand, Network, Terms
from mme.model.money import exact
from mme.offline import Comparison, Solution, SolveOptions, Workers
from mme.online.policies import KERNELS, kernel_of
from mme_loadgen.runs import EXACTLY, SOLVING, Progress, Result, quiet
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import with_period

__all__ = ["Standing", "Standings", "compare_policies"]


@dataclass(frozen=True)
class Standing:
    """How one policy did."""

    result: Result
    comparison: Comparison

    def as_json(self) -> dict[str, Any]:
        return {
            "online": self.result.online,
            "ratio": self.comparison.ratio,
            "ratio_bounds": list(self.comparison.ratio_bounds),
            "guarantee": self.comparison.guarantee,
            "seconds": self.result.seconds,
            "served": self.result.served,
        }


@dataclass(frozen=True)
class Standings:
    """Both optima, and the policies by name in the order given."""

    offline: Solution
    non_collaborative: Solution
    policies: dict[str, Standing]

    def as_json(self) -> dict[str, Any]:
        return {
            "requests": self.offline.charges.requests,
            "offline": self.offline.as_json(),
            "non_collaborative": self.non_collaborative.as_json(),
            "policies": [{"policy": name, **each.as_json()} for name, each in self.policies.items()],
        }


def compare_policies(
    network: Network,
    trace: Trace,
    policies: Sequence[str] | None = None,
    *,
    compare: SolveOptions = EXACTLY,
    costs: CostMatrix | None = None,
    workers: Workers | None = None,
    progress: Progress = quiet,
) -> Standings:
    """Decide a trace with each policy, by default all that are built in. The rest is as in `simulate`."""
    network = with_period(network, trace)
    names = KERNELS if policies is None else policies
    networks = {policy: network.model_copy(update={"policy": policy}) for policy in names}
    guarantees = {policy: kernel_of(each).guarantee for policy, each in networks.items()}
    costs, demand = costs or CostMatrix(network), demand_of(trace)
    results = {
        policy: simulate(each, trace, compare=None, costs=costs, progress=partial(_of, policy, progress))
        for policy, each in networks.items()
    }
    progress(SOLVING, 0, len(demand.contents))
    best = offline.solve(
        costs, demand, workers=workers, progress=partial(progress, SOLVING), **compare.model_dump()
    )
    alone = offline.non_collaborative(costs, demand)

    def standing(policy: str) -> Standing:
        result, bound = results[policy], guarantees[policy]
        bill = Charges(result.requests, exact(result.online["caching"]), exact(result.online["attrition"]))
        return Standing(result, Comparison(bill, best, alone, bound(demand.busiest) if bound else None))

    return Standings(best, alone, {policy: standing(policy) for policy in results})


def demand_of(trace: Trace) -> Demand:
    """The paper's γ for a whole trace."""
    sizes = trace.size.tolist()
    terms = {size: Terms(size=exact(size)) for size in set(sizes)}
    ones = np.ones(len(trace), np.int64)
    content, station = trace.content.astype(np.int64), trace.station.astype(np.int64)
    return Demand.from_numbers(trace.contents, [terms[size] for size in sizes], content, station, ones)


def _of(policy: str, progress: Progress, stage: str, done: int, total: int) -> None:
    progress(f"{stage} ({policy})", done, total)
