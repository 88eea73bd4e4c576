"""The offline optimum of a whole demand, with and without collaboration."""

import threading
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from mme.model import Charges, CostMatrix, Demand
from mme.model.money import exact
from mme.model.values import Ints
from mme.offline.content_prices import ContentPrices
from mme.offline.documents import ContentPlan, Method, SolutionDocument, Status, solution_document
from mme.offline.plan import Plan
from mme.offline.pool.schedule import Progress, Schedule
from mme.offline.pool.solver_run import SolverRun
from mme.offline.pool.workers import Workers
from mme.offline.ragged import owners, select
from mme.offline.search.presolve import Presolve
from mme.offline.search.problems import TOLERANCE


@dataclass(frozen=True)
class Solution:
    """A plan, its exact cost, and a cost that no plan of its kind can beat."""

    charges: Charges
    lower_bound: Decimal
    status: Status
    plan: Plan

    @cached_property
    def _parts(self) -> list[ContentPlan]:
        return list(self.plan)

    def as_json(self, plans: bool = False) -> SolutionDocument:
        """The amounts, the bound and the status. With `plans`, also each content's holders and sources."""
        return solution_document(self.charges, self.lower_bound, self.status, self._parts if plans else None)


def non_collaborative(costs: CostMatrix, demand: Demand) -> Solution:
    """The optimum when a station can use only its own copy or the origin."""
    tariff = ContentPrices(costs, demand.terms)
    plan = Plan(tariff, demand, Presolve(tariff, demand).copies_alone(), collaborative=False)
    charges = plan.price()
    return Solution(charges, charges.total, "optimal", plan)


def solve(
    costs: CostMatrix,
    demand: Demand,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    method: Method = "auto",
    workers: Workers | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Solution:
    """The cheapest plan for a demand.

    It stops after `time_limit` seconds, or once the total is at most (1 + `gap`) times the lower bound.
    `progress` is told how many contents are done, and of how many. Setting `cancel` raises `CancelledError`.
    Without `workers` the search runs here, or in one short-lived worker if it may have to be cut off.
    """
    run = SolverRun(time_limit, gap, method)
    tariff = ContentPrices(costs, demand.terms)
    presolve = Presolve(tariff, demand)
    (copies, upper), lower = presolve.first_plan(), presolve.first_bound()
    # The plain ILP is the reference, so it takes no short cut.
    unsettled = tariff.rates > 0 if method == "ilp" else upper > lower * (1 + TOLERANCE)
    contents = np.flatnonzero(unsettled)
    twins = contents if method == "ilp" else presolve.representatives(contents)
    distinct, problem = np.unique(twins, return_inverse=True)
    rate = tariff.rates[distinct]
    schedule = Schedule(
        presolve.problems(distinct),
        run.options,
        upper=upper[distinct] / rate,
        lower=lower[distinct] / rate,
        worth=np.bincount(problem, tariff.sizes[contents]) * rate,
        contents=np.bincount(problem),
        settled_cost=float((tariff.sizes * upper)[~unsettled].sum()),
        settled_contents=len(upper) - len(contents),
        progress=progress,
    )
    run.search(schedule, workers, cancel)
    copies = _improved(copies, schedule, contents, problem, costs.origin)
    plan = Plan(tariff, demand, copies, collaborative=True)
    charges = plan.price()
    bound = charges.total if schedule.proven else min(charges.total, exact(schedule.lower_bound))
    return Solution(charges, bound, run.status(schedule, float(charges.total), float(bound)), plan)


def _improved(copies: Ints, schedule: Schedule, contents: Ints, problem: Ints, stations: int) -> Ints:
    """The first plan's copies, with what the search found for `problem[j]` in place for `contents[j]`."""
    if not schedule.holders:
        return copies
    place = np.full(len(schedule.problems), -1)
    place[list(schedule.holders)] = np.arange(len(schedule.holders))
    found = list(schedule.holders.values())
    better = place[problem] >= 0
    start, rows = select(np.cumsum([0, *map(len, found)]), place[problem[better]])
    new = contents[better][owners(start)] * stations + np.concatenate(found)[rows]
    return np.append(copies[~np.isin(copies // stations, contents[better], kind="table")], new)
