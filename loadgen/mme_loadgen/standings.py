"""Several policies on one workload, beside an optimum that is solved once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mme.formats import Trace
from mme.model import Charges, CostMatrix, Network
from mme.offline import Comparison, Solution, SolveOptions, Workers
from mme.online import Policy
from mme.online.policies.registry import KERNELS, kernel_of
from mme_loadgen.hindsight import Hindsight, summed
from mme_loadgen.results import Result
from mme_loadgen.runs import EXACTLY
from mme_loadgen.simulation import Simulated, costs_for, decide_trace
from mme_loadgen.stages import Progress, quiet
from mme_loadgen.workloads import with_period

__all__ = ["Standing", "Standings", "compare_policies"]


@dataclass(frozen=True)
class Standing:
    """How one policy did."""

    result: Result
    comparison: Comparison

    def as_json(self) -> dict[str, Any]:
        """What `simulate` gives for this policy, less what is the same for all."""
        return {
            "online": self.result.online,
            "ratio": self.comparison.ratio,
            "ratio_bounds": list(self.comparison.ratio_bounds),
            "guarantee": self.comparison.guarantee,
            "seconds": self.result.seconds,
            **self.result.details(),
        }


@dataclass(frozen=True)
class Standings:
    """Both optima, and the policies by name in the order given.

    On a network that renews, each optimum is the sum over the periods, and its `plan` is the last period's.
    """

    offline: Solution
    non_collaborative: Solution
    policies: dict[str, Standing]

    def as_json(self) -> dict[str, Any]:
        """The document that `mme-loadgen policies --json` prints."""
        document = {
            "requests": self.offline.charges.requests,
            "offline": self.offline.as_json(),
            "non_collaborative": self.non_collaborative.as_json(),
            "policies": [{"policy": name, **each.as_json()} for name, each in self.policies.items()],
        }
        if periods := next((each.result.periods for each in self.policies.values()), None):
            shared = ("period", "requests", "offline", "non_collaborative")
            document["periods"] = [{k: v for k, v in period.items() if k in shared} for period in periods]
        return document


def compare_policies(
    network: Network,
    trace: Trace,
    policies: Sequence[str] | Mapping[str, Policy | None] | None = None,
    *,
    compare: SolveOptions = EXACTLY,
    warm_up: float = 0,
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
    for name, each in networks.items():
        if own.get(name) is None:
            kernel_of(each)  # A wrong name is refused before any policy has taken its time.
    matrix = costs_for(network, costs)

    def decide(name: str, each: Network) -> Simulated:
        return decide_trace(each, trace, own.get(name), warm_up, matrix, partial(_of, name, progress))

    runs = {name: decide(name, each) for name, each in networks.items()}
    # Every policy has the same periods. The progress shows the ratio of the cheapest.
    candidates = runs.values() or [decide("origin", network.model_copy(update={"policy": "origin"}))]
    cheapest = min(candidates, key=lambda run: run.result.online["total"])
    optima = Hindsight(matrix, trace, workers).solve(cheapest.bills, compare, progress)
    best, alone, busiest = summed(optima)

    def standing(run: Simulated) -> Standing:
        guarantee = run.guarantee(busiest)
        comparison = Comparison(sum(run.bills.values(), Charges()), best, alone, guarantee)
        return Standing(run.result.beside(run.bills, optima, guarantee), comparison)

    return Standings(best, alone, {name: standing(run) for name, run in runs.items()})


def _of(policy: str, progress: Progress, stage: str, done: int, total: int) -> None:
    progress(f"{stage} ({policy})", done, total)
