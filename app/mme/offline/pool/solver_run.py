"""One call of the solver: its options, its clock, and where its work is done."""

import math
import threading
import time
from typing import Final

from pydantic import ValidationError

from mme.errors import InvalidInputError
from mme.model.values import explain
from mme.offline.documents import Method, SolveOptions, Status
from mme.offline.pool.schedule import Schedule
from mme.offline.pool.workers import CancelledError, Workers

_PROVEN_GAP: Final = 1e-9


class SolverRun:
    """One call of `solve` or `solve_matrix`. Its time limit counts from the moment that this is made."""

    def __init__(self, time_limit: float | None, gap: float, method: Method) -> None:
        self._started: Final = time.monotonic()
        try:
            self.options: Final = SolveOptions(time_limit=time_limit, gap=gap, method=method)
        except ValidationError as error:
            raise InvalidInputError(explain(error)) from None

    def search(self, schedule: Schedule, workers: Workers | None, cancel: threading.Event | None) -> None:
        """Work on the schedule until it is finished or time is up. Raises `CancelledError` on `cancel`."""
        if cancel is not None and cancel.is_set():
            raise CancelledError
        limit = self.options.time_limit
        # Pricing the plan takes about as long as preparing the problems did, so that much is kept back.
        deadline = math.inf if limit is None else self._started + limit - (time.monotonic() - self._started)
        if schedule.finished or deadline <= time.monotonic():
            return
        if workers is not None:
            workers.run(schedule, deadline, cancel)
        elif limit is not None or cancel is not None:
            # Neither HiGHS nor the compiler can be relied on to stop, but a process can be killed.
            with Workers(1) as worker:
                worker.run(schedule, deadline, cancel)
        else:
            _run_here(schedule)

    def status(self, schedule: Schedule, total: float, lower_bound: float) -> Status:
        """What can be claimed for a plan that costs `total`."""
        if total <= lower_bound * (1 + _PROVEN_GAP):
            return "optimal"
        within = schedule.finished or total <= lower_bound * (1 + self.options.gap)
        return "within_gap" if within else "time_limit"


def _run_here(schedule: Schedule) -> None:
    from mme.offline.search.content_search import work  # numba and HiGHS load only in a process that searches

    while not schedule.finished and (task := schedule.next_task()):
        work(schedule.problems, task, schedule.record, lambda: schedule.finished)
