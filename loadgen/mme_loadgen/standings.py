"""Several policies on one workload, beside an optimum that is solved once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mme import offline
from mme.formats import Trace
from mme.model import Charges, CostMatrix, Demand, Network, Terms
from mme.model.money import exact
from mme.offline import Comparison, Solution, SolveOptions, Workers
from mme.online import Policy
from mme.online.policies.registry import KERNELS, kernel_of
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
    policies: Sequence[str] | Mapping[str, Policy | None] | None = None,
    *,
    compare: SolveOptions = EXACTLY,
    costs: CostMatrix | None = None,
    workers: Workers | None = None,
    progress: Progress = quiet,
) -> Standings:
    """Decide a trace with each policy, by default all that are built in. The rest is as in `simulate`.

    A mapping gives names to policies of your own. There, None stands for the built-in one of that name.
    """
    names = KERNELS if policies is None else policies
    own = policies if isinstance(policies, Mapping) else {}
    network = with_period(network, trace)
    networks = {name: network.model_copy(update={"policy": name}) for name in names}
    guarantees = {name: kernel_of(each).guarantee for name, each in networks.items() if own.get(name) is None}
    costs, demand = costs or CostMatrix(network), demand_of(trace)
    decide = partial(simulate, trace=trace, compare=None, costs=costs)
    results = {
        name: decide(each, policy=own.get(name), progress=partial(_of, name, progress))
        for name, each in networks.items()
    }
    progress(SOLVING, 0, len(demand.contents))
    best = offline.solve(
        costs, demand, workers=workers, progress=partial(progress, SOLVING), **compare.arguments()
    )
    alone = offline.non_collaborative(costs, demand)

    def standing(policy: str) -> Standing:
        result, bound = results[policy], guarantees.get(policy)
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
