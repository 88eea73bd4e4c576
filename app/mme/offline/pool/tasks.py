"""What a process does with a task. Importing this loads numba and HiGHS, which is slow."""

from collections.abc import Callable

from mme.offline.capacity.problem import CapacityProblem
from mme.offline.capacity.search import CapacitySearch
from mme.offline.search import content_search
from mme.offline.search.problems import Problems, Report, Task


def work(problems: Problems | CapacityProblem, task: Task, report: Report, stop: Callable[[], bool]) -> None:
    """Do a task until it is done or `stop()` is true, and give its findings to `report` along the way."""
    if isinstance(problems, CapacityProblem):
        CapacitySearch(problems, report, stop).run(task.method)
    else:
        content_search.work(problems, task, report, stop)
