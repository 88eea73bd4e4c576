"""The search for one content's optimum."""

from collections.abc import Callable, Sequence

import numpy as np

from mme.offline.ilp import Ilp
from mme.offline.problems import Bounds, Finding, Problems, Task


def warm_up() -> None:
    """Load what a search needs."""


def work(
    problems: Problems, task: Task, report: Callable[[Sequence[Finding]], None], stop: Callable[[], bool]
) -> None:
    for number in task.numbers:
        problem, plans, lower = problems[number], [np.empty(0, np.int64)], [0.0]
        Ilp.plain(problem).solve(task.gap, plans.append, lower.append, stop)
        report([Finding(number, Bounds(plans[-1], problem.cost(plans[-1]), max(lower)), not stop())])
        if stop():
            return
