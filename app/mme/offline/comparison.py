"""An online bill beside the optimum of the same demand."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Final, Unpack, cast

from mme.model import Charges, CostMatrix, Demand
from mme.offline.documents import Amounts, ComparisonDocument, SolveDocument
from mme.offline.optimum import Solution, non_collaborative, solve_in
from mme.offline.pool.solver_run import Options, SolverRun

# Under capacities the non-collaborative optimum is a search too. It gets this share of a time limit.
_SHARE_FOR_ALONE: Final = 0.25


@dataclass(frozen=True)
class Comparison:
    """What a policy paid, and what it would have paid with hindsight."""

    online: Charges
    offline: Solution
    non_collaborative: Solution
    guarantee: float | None

    @property
    def ratio(self) -> float | None:
        """The online total over that of the best plan found, or None if that plan costs nothing."""
        return _ratio(self.online.total, self.offline.charges.total)

    @property
    def ratio_bounds(self) -> tuple[float | None, float | None]:
        """The range in which the ratio to the true optimum lies."""
        return self.ratio, _ratio(self.online.total, self.offline.lower_bound)

    def as_json(self, plans: bool = False) -> ComparisonDocument:
        """The comparison as the API gives it. With `plans`, it lists each content's holders and sources."""
        return {
            "requests": self.online.requests,
            "online": cast(Amounts, self.online.as_json()),
            "offline": self.offline.as_json(plans),
            "non_collaborative": self.non_collaborative.as_json(plans),
            "ratio": self.ratio,
            "ratio_bounds": list(self.ratio_bounds),
            "guarantee": self.guarantee,
        }


def compare(
    costs: CostMatrix, demand: Demand, online: Charges, guarantee: float | None, **options: Unpack[Options]
) -> Comparison:
    """Set what a policy paid, `online`, beside both optima of the demand that it served.

    `guarantee` is the policy's competitive ratio, if it has one, and is only passed on. The options and the
    errors are those of `solve`.
    """
    return Comparison(online, *optima(costs, demand, options), guarantee)


def comparison_document(
    costs: CostMatrix,
    period: Callable[[], tuple[Demand, Charges, float | None]],
    *,
    plans: bool,
    **options: Unpack[Options],
) -> ComparisonDocument:
    """The result of a comparison job, where `period()` gives the demand, the online bill and the guarantee.

    The `time_limit` also covers that call, and writing out the plans.
    """
    started = time.monotonic()
    demand, online, guarantee = period()
    both = optima(costs, demand, _less(options, time.monotonic() - started), plans=plans)
    return Comparison(online, *both, guarantee).as_json(plans)


def solve_document(costs: CostMatrix, demand: Demand, **options: Unpack[Options]) -> SolveDocument:
    """Both optima with their plans, as `/v1/solve` and `mme solve` give them. Options and errors: `solve`."""
    offline, alone = optima(costs, demand, options, plans=True)
    return {
        "requests": alone.charges.requests,
        "offline": offline.as_json(plans=True),
        "non_collaborative": alone.as_json(plans=True),
    }


def optima(
    costs: CostMatrix, demand: Demand, options: Options, *, plans: bool = False
) -> tuple[Solution, Solution]:
    """The optimum with and without collaboration, both within one time limit.

    With `plans`, the limit also covers writing them out.
    """
    started = time.monotonic()
    limit = options.get("time_limit")
    brief: Options = {**options, "progress": None, "on_bounds": None}
    alone = non_collaborative(costs, demand, **_less(brief, (limit or 0) * (1 - _SHARE_FOR_ALONE)))
    solved = time.monotonic()
    alone.as_json(plans)
    # Writing out the second plan will take as long as this one did.
    spent = time.monotonic() - started + time.monotonic() - solved
    return solve_in(SolverRun(**_less(options, spent)), costs, demand, alone), alone


def _less(options: Options, seconds: float) -> Options:
    limit = options.get("time_limit")
    return {**options, "time_limit": max(limit - seconds, 0)} if limit and 0 < limit < math.inf else options


def _ratio(online: Decimal, offline: Decimal) -> float | None:
    ratio = float(Context(prec=40).divide(online, offline)) if offline else math.inf
    return ratio if math.isfinite(ratio) else None
