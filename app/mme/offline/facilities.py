"""Facility location on a bare matrix, which need not be metric and has no origin."""

import threading
from dataclasses import dataclass
from decimal import Decimal, localcontext

import numpy as np
from numpy.typing import ArrayLike

from mme.model import Charges
from mme.model.money import EXACT, ZERO, exact
from mme.offline.documents import ContentPlan, Method, SolutionDocument, Status, solution_document
from mme.offline.pool.schedule import OnBounds, Schedule
from mme.offline.pool.solver_run import SolverRun, verdict
from mme.offline.pool.workers import Workers
from mme.offline.search.problems import matrix_problems


@dataclass(frozen=True)
class FacilitySolution:
    """The open facilities and each client's source, numbered from 0. Opening costs count as caching."""

    charges: Charges
    lower_bound: Decimal
    status: Status
    holders: tuple[int, ...]
    sources: tuple[int, ...]

    def as_json(self, name: str) -> SolutionDocument:
        """As the plan of one content, with facilities and clients numbered from 1 as in UflLib."""
        part: ContentPlan = {
            "id": name,
            "holders": [str(holder + 1) for holder in self.holders],
            "sources": {str(client + 1): str(source + 1) for client, source in enumerate(self.sources)},
            "total": float(self.charges.total),
        }
        return solution_document(self.charges, self.lower_bound, self.status, [part])


def solve_matrix(
    opening: ArrayLike,
    serving: ArrayLike,
    *,
    time_limit: float | None = None,
    gap: float = 0.0,
    method: Method = "auto",
    workers: Workers | None = None,
    cancel: threading.Event | None = None,
    on_bounds: OnBounds | None = None,
    stop: threading.Event | None = None,
) -> FacilitySolution:
    """Open facility i for `opening[i]`, and serve client j from it for `serving[i][j]`, as cheaply as can be.

    An infinite cost forbids that choice. The options and errors are those of `solve`. It also raises
    `InvalidInputError` if the shapes disagree, a value is no cost, or a client cannot be served.
    """
    run = SolverRun(time_limit=time_limit, gap=gap, method=method, workers=workers, cancel=cancel, stop=stop)
    problems = matrix_problems(opening, serving)
    prices, distance = problems.prices, problems.distance
    alone = prices + distance
    if method == "ilp":
        run.check_memory(np.array([np.isfinite(alone).sum()]))
    holders = np.unique(alone.argmin(axis=1))
    schedule = Schedule(
        problems,
        run.method,
        gap,
        upper=np.array([problems[0].cost(holders)]),
        lower=np.array([max(alone.min(axis=1).max(), prices.min() + distance.min(axis=1).sum())]),
        worth=np.ones(1),
        contents=np.ones(1, np.int64),
        on_bounds=on_bounds,
    )
    run.search(schedule)
    holders = schedule.holders.get(0, holders)
    sources = holders[distance[:, holders].argmin(axis=1)]
    holders = np.unique(sources)
    with localcontext(EXACT):
        charges = Charges(
            len(sources),
            sum(map(exact, prices[holders].tolist()), ZERO),
            sum(map(exact, distance[problems.station, sources].tolist()), ZERO),
        )
    bound, status = verdict(schedule, charges.total, gap)
    return FacilitySolution(charges, bound, status, tuple(holders.tolist()), tuple(sources.tolist()))
