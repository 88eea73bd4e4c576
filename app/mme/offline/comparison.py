"""An online bill beside the optimum of the same demand."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Unpack, cast

from typing_extensions import TypedDict

from mme.model import Charges, CostMatrix, Demand
from mme.offline.documents import Amounts, ComparisonDocument, Method, SolveDocument
from mme.offline.optimum import Solution, non_collaborative, solve
from mme.offline.pool.schedule import Progress
from mme.offline.pool.workers import Workers


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`."""

    time_limit: float | None
    gap: float
    method: Method
    workers: Workers | None
    progress: Progress | None
    cancel: threading.Event | None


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
    return Comparison(online, *_optima(costs, demand, options, plans=False), guarantee)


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
    optima = _optima(costs, demand, _less(options, time.monotonic() - started), plans=plans)
    return Comparison(online, *optima, guarantee).as_json(plans)


def solve_document(costs: CostMatrix, demand: Demand, **options: Unpack[Options]) -> SolveDocument:
    """Both optima with their plans, as `/v1/solve` and `mme solve` give them. Options and errors: `solve`."""
    offline, alone = _optima(costs, demand, options, plans=True)
    return {
        "requests": alone.charges.requests,
        "offline": offline.as_json(plans=True),
        "non_collaborative": alone.as_json(plans=True),
    }


def _optima(costs: CostMatrix, demand: Demand, options: Options, *, plans: bool) -> tuple[Solution, Solution]:
    """With and without collaboration."""
    started = time.monotonic()
    alone = non_collaborative(costs, demand)
    alone.as_json(plans)  # the plan is written out once, and the second will take as long again
    times = 2 if plans else 1
    return solve(costs, demand, **_less(options, times * (time.monotonic() - started))), alone


def _less(options: Options, seconds: float) -> Options:
    limit = options.get("time_limit")
    return {**options, "time_limit": max(limit - seconds, 0)} if limit and limit > 0 else options


def _ratio(online: Decimal, offline: Decimal) -> float | None:
    ratio = float(Context(prec=40).divide(online, offline)) if offline else math.inf
    return ratio if math.isfinite(ratio) else None
