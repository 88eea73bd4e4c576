"""The search for each content's optimum: compiled bounds first, then HiGHS on what they leave."""

import math
import time
from collections.abc import Callable
from typing import Final

import numpy as np

from mme.model.values import Ints
from mme.offline.ragged import owners
from mme.offline.search.branch_and_bound import BranchAndBound
from mme.offline.search.ilp import MOST_ARCS, Ilp
from mme.offline.search.incumbent import Incumbent
from mme.offline.search.kernels.core import gather
from mme.offline.search.problems import Finding, Problems, Report, Task

# How often the tree may branch in the first look at a problem, and before HiGHS has its first turn.
_FIRST_LOOK: Final = 8
_FIRST_TURN: Final = 500
# Findings are reported after this many arcs were visited, which takes some tens of milliseconds. The work is
# counted and not timed, so that a run can be repeated.
_WORK_BETWEEN_REPORTS: Final = 10_000_000


def work(problems: Problems, task: Task, report: Report, stop: Callable[[], bool]) -> None:
    """Search a task's problems until they are done or `stop()` is true.

    Findings go to `report` along the way, so that little is lost if the process is killed.
    """
    outbox = _Outbox(report)
    for number in task.numbers:
        if stop():
            break
        _Search(problems, number, task, outbox, stop).run()
    outbox.flush()


class _Outbox:
    """The latest finding on each problem, sent on in bundles."""

    def __init__(self, report: Report) -> None:
        self._report: Final = report
        self.findings: dict[int, Finding] = {}
        self.unreported_work = 0

    def put(self, finding: Finding) -> None:
        self.findings[finding.number] = finding

    def flush(self) -> None:
        if self.findings:
            self._report(list(self.findings.values()))
        self.findings = {}
        self.unreported_work = 0


class _Search:
    """The work of one task on one problem."""

    def __init__(
        self, problems: Problems, number: int, task: Task, outbox: _Outbox, stop: Callable[[], bool]
    ) -> None:
        self._problems: Final = problems
        self._number: Final = number
        self._task: Final = task
        self._outbox: Final = outbox
        self._stop: Final = stop
        problem = problems[number]
        prices = problem.opening[np.isfinite(problem.opening)]
        whole = problems.whole_distances and bool((np.abs(prices - np.rint(prices)) <= 1e-14 * prices).all())
        self._best: Final = Incumbent(problem, task.gap, whole=whole and task.method == "auto")

    def run(self) -> None:
        best = self._best
        plain = self._task.method == "ilp"
        closed = self._call_highs(Ilp.plain(best.problem), best.offer) if plain else self._close()
        self._outbox.put(Finding(self._number, best.bounds, "closed" if closed else "set aside"))

    def _close(self) -> bool:
        best, problem, known = self._best, self._best.problem, self._task.known
        if known is not None:
            best.offer(known.holders)
            best.raise_bound(known.lower)
        order = self._problems.nearest_first
        core = gather(
            problem.opening, problem.distance, order, problem.station, problem.count, problem.origin
        )
        tree = BranchAndBound(core, best)
        if known is None:
            return self._explore(tree, _FIRST_LOOK)
        # HiGHS is far quicker where a problem has many nearly independent parts, and the tree elsewhere.
        # Nothing tells which beforehand, so they take ever longer turns.
        branchings, seconds = _FIRST_TURN, 0.0
        while not self._stop():
            started = time.monotonic()
            if self._explore(tree, branchings):
                return True
            seconds += time.monotonic() - started
            if not self._stop() and self._hand_over(tree, seconds / 2):
                return True
            branchings *= 4
        return False

    def _explore(self, tree: BranchAndBound, branchings: int) -> bool:
        while not self._best.closed and tree.branchings < branchings and not self._stop():
            self._outbox.unreported_work += tree.advance()
            if self._outbox.unreported_work >= _WORK_BETWEEN_REPORTS:
                self._announce()
        return self._best.closed

    def _hand_over(self, tree: BranchAndBound, seconds: float) -> bool:
        root = tree.tightened_root()
        if self._best.closed:
            return True
        core = root.core
        if len(core.cost) > MOST_ARCS:
            return False  # It stays with the tree, until better bounds have shrunk it.
        client = owners(core.start.astype(np.int64))
        ilp = Ilp(core.opening, client, core.facility.astype(np.int64), core.cost, core.cap)

        def found(holders: Ints) -> None:
            tree.offer(core, np.isin(np.arange(len(core.opening)), holders))

        return self._call_highs(ilp, found, root.paid, seconds)

    def _call_highs(
        self, ilp: Ilp, found: Callable[[Ints], None], paid: float = 0, seconds: float = math.inf
    ) -> bool:
        best, told = self._best, (math.inf, 0.0)

        def observe(holders: Ints | None, lower: float) -> bool:
            nonlocal told
            if holders is not None:
                found(holders)
            best.raise_bound(paid + lower)
            if best.bounds[1:] != told:
                told = best.bounds[1:]
                self._announce()
            return best.closed or self._stop()

        observe(None, 0)  # Report what is known now, because HiGHS may be silent for long.
        return ilp.solve(best.gap, seconds, best.holders, observe) or best.closed

    def _announce(self) -> None:
        self._outbox.put(Finding(self._number, self._best.bounds, "searching"))
        self._outbox.flush()
