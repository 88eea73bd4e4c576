"""One call of the solver: its options, its clock, and where its work is done."""

import math
import threading
import time
from decimal import Decimal
from typing import Final, Unpack

import numpy as np
from pydantic import ValidationError
from typing_extensions import TypedDict

from mme._cpus import usable_memory
from mme.errors import InvalidInputError, LimitError
from mme.model.money import exact
from mme.model.values import Ints, explain
from mme.offline.documents import Method, SolveOptions, Status
from mme.offline.pool.schedule import OnBounds, Progress, Schedule
from mme.offline.pool.workers import CancelledError, Workers

_PROVEN_GAP: Final = 1e-9
# What HiGHS takes for each choice of a source, once its search is under way.
_BYTES_FOR_AN_ARC: Final = 3000


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`."""

    time_limit: float | None
    gap: float | None
    method: Method
    workers: Workers | None
    progress: Progress | None
    on_bounds: OnBounds | None
    cancel: threading.Event | None
    stop: threading.Event | None


class SolverRun:
    """One call of `solve` or `solve_matrix`. Its time limit counts from the moment that this is made."""

    def __init__(self, **options: Unpack[Options]) -> None:
        """Raises `InvalidInputError` if an option is wrong."""
        self._started: Final = time.monotonic()
        given = {name: options.get(name) for name in SolveOptions.model_fields}
        try:
            checked = SolveOptions.model_validate({name: x for name, x in given.items() if x is not None})
        except ValidationError as error:
            raise InvalidInputError(explain(error)) from None
        self.time_limit: Final = checked.time_limit
        #: None if the caller left the gap to the solver.
        self.gap: Final = None if given["gap"] is None else checked.gap
        self.method: Final = checked.method
        self.progress: Final = options.get("progress")
        self.on_bounds: Final = options.get("on_bounds")
        self._workers: Final = options.get("workers")
        self._cancel: Final = options.get("cancel")
        self._stop: Final = options.get("stop") or threading.Event()

    def check_memory(self, arcs: Ints) -> None:
        """Raise `LimitError` if plain models of so many arcs, one for each worker, would exhaust memory."""
        at_once = np.sort(arcs)[-(self._workers.count if self._workers else 1) :]
        needed, allowed = int(at_once.sum()) * _BYTES_FOR_AN_ARC, usable_memory() / 2
        if needed > allowed:
            fewer = ", or fewer workers" if at_once[-1] * _BYTES_FOR_AN_ARC <= allowed else ""
            raise LimitError(
                f"method: `ilp` would take about {needed / 1e9:,.1f} GB for {at_once.sum():,} choices of a "
                f"source, and may take half the memory, {allowed / 1e9:,.1f} GB; use the method `auto`{fewer}"
            )

    def search(self, schedule: Schedule) -> None:
        """Work on the schedule until it is finished or time is up. Raises `CancelledError` on `cancel`."""
        if self._cancel is not None and self._cancel.is_set():
            raise CancelledError
        limit = self.time_limit
        # Pricing the plan takes about as long as preparing the problems did, so that much is kept back.
        deadline = math.inf if limit is None else self._started + limit - (time.monotonic() - self._started)
        if schedule.finished or deadline <= time.monotonic() or self._stop.is_set():
            return
        if self._workers is not None:
            self._workers.run(schedule, deadline, self._cancel, self._stop)
        elif limit is not None or self._cancel is not None:
            # Neither HiGHS nor the compiler can be relied on to stop, but a process can be killed.
            with Workers(1) as worker:
                worker.run(schedule, deadline, self._cancel, self._stop)
        else:
            self._search_here(schedule)

    def _search_here(self, schedule: Schedule) -> None:
        from mme.offline.pool.tasks import work  # numba and HiGHS load only in a process that searches

        def over() -> bool:
            return schedule.finished or self._stop.is_set()

        while not over() and (task := schedule.next_task()):
            work(schedule.problems, task, schedule.record, over)


def verdict(schedule: Schedule, total: Decimal, gap: float) -> tuple[Decimal, Status]:
    """The lower bound and the status that a schedule's search supports, for a plan that costs `total`."""
    bound = total if schedule.proven else min(total, exact(schedule.lower_bound))
    if float(total) <= float(bound) * (1 + _PROVEN_GAP):
        return bound, "optimal"
    if float(total) <= float(bound) * (1 + gap) or (schedule.finished and not schedule.stalled):
        return bound, "within_gap"
    return bound, "stalled" if schedule.stalled else "time_limit"
