"""Compile the solver's kernels ahead of their first use."""

import numpy as np

from mme.offline.capacity.moves import Moves
from mme.offline.capacity.problem import CapacityProblem, Space
from mme.offline.pool.tasks import work
from mme.offline.search.problems import Task, matrix_problems


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache, by running each on a small problem."""
    # Each of three facilities serves two of three clients, so the first bounds leave a gap.
    problems = matrix_problems(np.full(3, 2.5), 9 * np.eye(3))
    work(problems, Task([0], "auto", 0.0), lambda findings: None, lambda: False)

    no_copies, no_prices = np.empty(0, np.int64), np.zeros(3)
    moves = Moves(CapacityProblem(problems, np.ones(1), Space(np.ones(1, np.int64), [1, 1, 1]), no_copies))
    holds = moves.placement(no_copies)
    moves.relax(moves.offers(holds, no_prices, steps=1), tolerance=0)
    moves.respond(holds, np.arange(3), tolerance=0)
