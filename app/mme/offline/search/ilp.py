"""The paper's integer linear program for one content, in HiGHS."""

import math
from collections.abc import Callable
from typing import Any, Final, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from mme.errors import MmeError
from mme.model.values import Floats, Ints
from mme.offline.search.problems import TOLERANCE, Problem

# HiGHS's tolerances are absolute, about 1e-6. Costs are scaled to put the optimum above 2 to this power.
_MAGNITUDE: Final = 17

#: The method `auto` gives HiGHS no larger model than this, because it takes some 3 kB for each arc.
MOST_ARCS: Final = 500_000


class Ilp(NamedTuple):
    """The variables are y for each facility, then x for each arc, then x for each client's origin.

    Each client is served once, and an arc is used only if its facility is open.
    """

    opening: Floats
    client: Ints
    facility: Ints
    cost: Floats
    origin: Floats
    limits: "tuple[csr_array[np.float64], Floats] | None" = None
    """More constraints: this matrix times y is at most these values."""

    @classmethod
    def plain(cls, problem: Problem) -> "Ilp":
        """The unreduced model of a problem, with every choice whose cost is finite."""
        matrix = problem.matrix()
        client, facility = np.nonzero(np.isfinite(matrix + problem.opening))
        return cls(problem.opening, client, facility, matrix[client, facility], problem.origin)

    def objective(self) -> Floats:
        """The cost of each variable."""
        return np.concatenate([self.opening, self.cost, self.origin])

    def load(self, objective: Floats) -> highspy.Highs:
        """The model with these costs. A variable whose cost is infinite is fixed at 0."""
        facilities, arcs, clients = len(self.opening), len(self.cost), len(self.origin)
        x, link = facilities + np.arange(arcs), clients + np.arange(arcs)
        rows = np.concatenate([self.client, np.arange(clients), link, link])
        columns = np.concatenate([x, facilities + arcs + np.arange(clients), x, self.facility])
        values = np.repeat([1.0, -1.0], [2 * arcs + clients, arcs])
        matrix = csc_array((values, (rows, columns)), shape=(clients + arcs, len(objective)))
        possible = np.isfinite(objective)
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.passModel(
            len(objective),
            clients + arcs,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            np.where(possible, objective, 0),
            np.zeros(len(objective)),
            possible.astype(np.float64),
            np.repeat([1.0, -np.inf], [clients, arcs]),
            np.repeat([1.0, 0.0], [clients, arcs]),
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            # Once y is whole, the best x is too.
            (np.arange(len(objective)) < facilities).astype(np.int32),
        )
        if self.limits is not None:
            rows_of_y, most = self.limits
            first, column = rows_of_y.indptr.astype(np.int32), rows_of_y.indices.astype(np.int32)
            highs.addRows(
                len(most), np.full(len(most), -np.inf), most, len(column), first, column, rows_of_y.data
            )
        return highs

    def solve(
        self,
        gap: float,
        seconds: float,
        start: Ints,
        observe: Callable[[Ints | None, float], bool],
        ceiling: float = 0,
    ) -> bool:
        """Search from the open facilities `start`, if any, and say whether `gap` was reached in time.

        `observe` is often given the lower bound, with any better open facilities. It returns whether to stop.
        A model with `limits` needs a `ceiling`, the cost of a plan that keeps them.
        """
        alone = self.origin.copy()
        np.minimum.at(alone, self.client, self.cost + self.opening[self.facility])
        # `alone` is what each client would pay by itself. The optimum lies between the largest of these and
        # their sum, so a choice that costs more than the sum is never made.
        typical, ceiling = (ceiling / 8, ceiling) if ceiling else (alone.max(), alone.sum())
        shift = _MAGNITUDE + 1 - math.frexp(typical)[1]
        objective = self.objective()
        highs = self.load(
            np.ldexp(np.where(objective <= ceiling * (1 + TOLERANCE), objective, np.inf), shift)
        )
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", seconds)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.setOptionValue("mip_rel_gap", max(gap / (1 + gap), TOLERANCE) * 0.999)
        if len(start):
            columns = np.arange(len(self.opening), dtype=np.int32)
            highs.setSolution(len(columns), columns, np.isin(columns, start).astype(np.float64))

        def opened(values: Any) -> Ints:
            return np.flatnonzero(np.asarray(values)[: len(self.opening)] > 0.5)

        def check(event: Any) -> None:
            if observe(None, math.ldexp(event.data_out.mip_dual_bound, -shift)):
                event.interrupt()

        def improved(event: Any) -> None:
            observe(opened(event.data_out.mip_solution), 0)

        highs.cbMipImprovingSolution.subscribe(improved)
        highs.cbMipInterrupt.subscribe(check)
        if highs.run() == highspy.HighsStatus.kError:
            # HiGHS refuses one thread if its caller has already run it with more.
            highs.setOptionValue("threads", 0)
            highs.run()
        status = highs.getModelStatus()
        if status in (highspy.HighsModelStatus.kInterrupt, highspy.HighsModelStatus.kTimeLimit):
            return False
        if status != highspy.HighsModelStatus.kOptimal:
            raise MmeError(f"HiGHS ended with the status {highs.modelStatusToString(status)!r}")
        observe(opened(highs.getSolution().col_value), math.ldexp(highs.getInfo().mip_dual_bound, -shift))
        return True
