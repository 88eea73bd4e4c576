"""The offline optimum of a whole demand, with and without collaboration."""

import threading
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Unpack

import numpy as np

from mme.model import FAR, Charges, CostMatrix, Demand
from mme.model.values import Ints
from mme.offline.capacity.problem import CapacityProblem, Space, isolated, pack_greedily
from mme.offline.content_prices import ContentPrices
from mme.offline.documents import ContentPlan, Method, SolutionDocument, Status, solution_document
from mme.offline.plan import Plan
from mme.offline.pool.schedule import OnBounds, Progress, Schedule
from mme.offline.pool.solver_run import Options, SolverRun, verdict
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


def solve(
    costs: CostMatrix,
    demand: Demand,
    *,
    time_limit: float | None = None,
    gap: float | None = None,
    method: Method = "auto",
    workers: Workers | None = None,
    progress: Progress | None = None,
    on_bounds: OnBounds | None = None,
    cancel: threading.Event | None = None,
    stop: threading.Event | None = None,
) -> Solution:
    """The cheapest plan for a demand that keeps every station within its capacity.

    The search ends after `time_limit` seconds, once the total is at most (1 + `gap`) times the lower bound,
    or when `stop` is set. The default gap is 0. With capacities it is 0.01, except that small cases are
    proven. `progress` is told how many contents are done, and of how many, and `on_bounds` the present lower
    and upper bound. Without `workers` the search runs here, or in one short-lived worker if it may have to be
    cut off.

    Raises `InvalidInputError` for a wrong option, `LimitError` for a model that would exhaust memory,
    `CancelledError` when `cancel` is set, and `WorkerError` if a solver process dies.
    """
    run = SolverRun(
        time_limit=time_limit,
        gap=gap,
        method=method,
        workers=workers,
        progress=progress,
        on_bounds=on_bounds,
        cancel=cancel,
        stop=stop,
    )
    return solve_in(run, costs, demand)


def solve_in(run: SolverRun, costs: CostMatrix, demand: Demand, alone: Solution | None = None) -> Solution:
    """What `solve` finds in this run. It costs no more than `alone`, a solution without collaboration."""
    tariff = ContentPrices(costs, demand.terms)
    if space := Space.if_limited(tariff):
        return _under_capacities(run, tariff, demand, space, collaborative=True, start=alone)
    return _content_by_content(run, tariff, demand)


def non_collaborative(costs: CostMatrix, demand: Demand, **options: Unpack[Options]) -> Solution:
    """The optimum when a station can use only its own copy or the origin.

    Only capacities make that a search, which takes the options of `solve` and raises its errors.
    """
    run = SolverRun(**options)
    tariff = ContentPrices(costs, demand.terms)
    if space := Space.if_limited(tariff):
        return _under_capacities(run, tariff, demand, space, collaborative=False, start=None)
    plan = Plan(tariff, demand, Presolve(tariff, demand).copies_alone(), collaborative=False)
    charges = plan.price()
    return Solution(charges, charges.total, "optimal", plan)


def _under_capacities(
    run: SolverRun,
    tariff: ContentPrices,
    demand: Demand,
    space: Space,
    *,
    collaborative: bool,
    start: Solution | None,
) -> Solution:
    presolve = Presolve(tariff, demand)
    contents = presolve.problems(np.arange(len(demand.contents)))
    copies, lower = pack_greedily(tariff, demand, space)
    if collaborative:
        lower = float((presolve.first_bound() * tariff.sizes).sum())
    else:
        contents = isolated(contents, np.unique(demand.station))
    if run.method == "ilp":
        run.check_memory(np.array([_arcs(tariff, demand).sum() if collaborative else len(demand.station)]))
    plan = Plan(tariff, demand, start.plan.copies if start else copies, collaborative=collaborative)
    charges = plan.price()
    problem = CapacityProblem(
        contents, tariff.sizes, space, plan.copies, lower, run.gap, run.time_limit is not None
    )
    # The schedule gets no gap, because this search itself knows when it has done enough.
    schedule = Schedule(
        problem,
        run.method,
        0,
        upper=np.array([float(charges.total)]),
        lower=np.array([lower]),
        worth=np.ones(1),
        contents=np.array([len(demand.contents)]),
        progress=run.progress,
        on_bounds=run.on_bounds,
    )
    if not schedule.proven:
        run.search(schedule)
    if schedule.holders:
        plan = Plan(tariff, demand, schedule.holders[0], collaborative=collaborative)
        charges = plan.price()
    return Solution(charges, *verdict(schedule, charges.total, problem.gap), plan)


def _arcs(tariff: ContentPrices, demand: Demand) -> Ints:
    """For each content, about how many choices of a source its plain model has."""
    able = np.isfinite(tariff.prices)
    within_reach = np.array([np.count_nonzero(row[:-1][able] != FAR) for row in tariff.costs.distance])
    return np.add.reduceat(within_reach[demand.station], demand.start[:-1])


def _content_by_content(run: SolverRun, tariff: ContentPrices, demand: Demand) -> Solution:
    plain, gap = run.method == "ilp", run.gap or 0.0
    presolve = Presolve(tariff, demand)
    (copies, upper), lower = presolve.first_plan(), presolve.first_bound()
    # The plain ILP is the reference, so it takes no short cut.
    unsettled = tariff.rates > 0 if plain else upper > lower * (1 + TOLERANCE)
    contents = np.flatnonzero(unsettled)
    twins = contents if plain else presolve.representatives(contents)
    if plain:
        run.check_memory(_arcs(tariff, demand)[contents])
    distinct, problem = np.unique(twins, return_inverse=True)
    rate = tariff.rates[distinct]
    schedule = Schedule(
        presolve.problems(distinct),
        run.method,
        gap,
        upper=upper[distinct] / rate,
        lower=lower[distinct] / rate,
        worth=np.bincount(problem, tariff.sizes[contents]) * rate,
        contents=np.bincount(problem),
        settled_cost=float((tariff.sizes * upper)[~unsettled].sum()),
        settled_contents=len(upper) - len(contents),
        progress=run.progress,
        on_bounds=run.on_bounds,
    )
    run.search(schedule)
    copies = _improved(copies, schedule, contents, problem, tariff.costs.origin)
    plan = Plan(tariff, demand, copies, collaborative=True)
    charges = plan.price()
    return Solution(charges, *verdict(schedule, charges.total, gap), plan)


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
