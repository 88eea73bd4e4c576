"""The order in which a job's problems are worked on, and the best that is known of each."""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Final

import numpy as np

from mme.model.values import Floats, Ints
from mme.offline.capacity.problem import CapacityProblem
from mme.offline.documents import Method
from mme.offline.search.problems import TOLERANCE, Bounds, Finding, Problems, Task

#: Hears how many contents are done, and of how many.
Progress = Callable[[int, int], None]
#: Hears a lower and an upper bound on the optimum.
OnBounds = Callable[[float, float], None]

_SECONDS_BETWEEN_BOUNDS: Final = 0.1

# A batch has about this many pairs of a client and a station, which is some tens of milliseconds of work.
_BATCH_PAIRS: Final = 1_000_000
# Each problem counts for this many pairs more, for the time that it takes in Python.
_PAIRS_OF_OVERHEAD: Final = 5_000


class Schedule:
    """First a short look at every problem, then the gaps that remain, the widest first.

    So a deadline finds a good plan for every content, and a `gap` is met with the least work.
    """

    def __init__(
        self,
        problems: Problems | CapacityProblem,
        method: Method,
        gap: float,
        *,
        upper: Floats,
        lower: Floats,
        worth: Floats,
        contents: Ints,
        settled_cost: float = 0,
        settled_contents: int = 0,
        progress: Progress | None = None,
        on_bounds: OnBounds | None = None,
    ) -> None:
        """Problem j stands for `contents[j]` contents, and a unit of its bounds is worth `worth[j]`."""
        self.problems: Final = problems
        #: The problems whose first upper bound was beaten, and by which holders.
        self.holders: Final[dict[int, Ints]] = {}
        self._method: Final = method
        # The margin keeps rounding from carrying the total past the gap that was asked for.
        self._gap: Final = gap * (1 - 1e-6)
        self._upper, self._lower, self._worth, self._contents = upper, lower, worth, contents
        self._settled_cost: Final = settled_cost
        self._open = len(problems)
        self._done, self._total = settled_contents, settled_contents + int(contents.sum())
        self._progress: Final = progress or (lambda done, total: None)
        self._on_bounds: Final = on_bounds
        self._bounds_due = 0.0
        #: Whether the search has given up on a problem.
        self.stalled = False
        self._first_looks: Final = self._batches()
        self._gaps: Final[list[tuple[float, int, Bounds]]] = []
        self._allowance = self._spare()
        self._reported = -1
        self._report()

    @property
    def finished(self) -> bool:
        """Whether every problem is closed, or the job as a whole is within its gap."""
        return not self._open or (self._gap > 0 and self._allowance >= 0)

    @property
    def proven(self) -> bool:
        """Whether the bounds of every problem meet."""
        return bool((self._upper <= self._lower * (1 + 2 * TOLERANCE)).all())

    @property
    def lower_bound(self) -> float:
        """A cost that no plan for the whole job can beat, less a margin for rounding."""
        return float(self._settled_cost + (self._worth * self._lower).sum()) * (1 - TOLERANCE)

    def next_task(self) -> Task | None:
        """The next task, or None if there is none for now. A task that is under way may yet lead to more."""
        if numbers := next(self._first_looks, None):
            return Task(numbers, self._method, self._gap)
        if self._gaps:
            _, number, known = heapq.heappop(self._gaps)
            return Task([number], self._method, self._gap, known)
        return None

    def record(self, findings: Sequence[Finding]) -> None:
        """Take in what a worker has found, and report the progress."""
        for number, bounds, state in findings:
            upper, lower, worth = self._upper.item(number), self._lower.item(number), self._worth.item(number)
            if bounds.upper <= upper:
                self.holders[number], self._upper[number] = bounds.holders, bounds.upper
                self._allowance += worth * (upper - bounds.upper)
            if bounds.lower > lower:
                self._lower[number] = bounds.lower
                self._allowance += worth * (bounds.lower - lower) * (1 + self._gap)
            if state in ("closed", "stalled"):
                self.stalled |= state == "stalled"
                self._open -= 1
                self._done += self._contents.item(number)
            elif state == "set aside":
                heapq.heappush(self._gaps, (worth * (bounds.lower - bounds.upper), number, bounds))
        if self._gap > 0 and self._allowance >= 0:
            # The running sum drifts, so it is taken afresh before it may end the job.
            self._allowance = self._spare()
        self._report()

    def _spare(self) -> float:
        """How far the job's total is below what the gap allows."""
        lower = self._settled_cost + float((self._worth * self._lower).sum())
        return lower * self._gap - float((self._worth * (self._upper - self._lower)).sum())

    def _report(self) -> None:
        done = self._total if self.finished else self._done
        if done > self._reported:
            self._reported = done
            self._progress(done, self._total)
        if self._on_bounds and (now := time.monotonic()) >= self._bounds_due:
            self._bounds_due = now + _SECONDS_BETWEEN_BOUNDS
            self._on_bounds(self.lower_bound, self._settled_cost + float((self._worth * self._upper).sum()))

    def _batches(self) -> Iterator[list[int]]:
        order = np.argsort(self._worth * (self._lower - self._upper), kind="stable")
        pairs = self.problems.pairs[order] + _PAIRS_OF_OVERHEAD
        done = np.append(0, np.cumsum(pairs))
        # Small jobs too are cut up, to keep every worker busy. The plain ILP is slow enough to go singly.
        size = min(_BATCH_PAIRS, done[-1] // 16) if self._method == "auto" else 0
        at = 0
        while at < len(order):
            end = max(at + 1, int(np.searchsorted(done, done[at] + size, "right")) - 1)
            yield order[at:end].tolist()
            at = end
