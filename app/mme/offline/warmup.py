"""Compile the solver's kernels ahead of their first use."""

import numpy as np

from mme.offline.search.content_search import work
from mme.offline.search.problems import Task, matrix_problems


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache, by solving a small problem that needs them all."""
    three_facilities_that_each_serve_two = matrix_problems(np.full(3, 2.5), 9 * np.eye(3))
    work(three_facilities_that_each_serve_two, Task([0], "auto", 0.0), lambda findings: None, lambda: False)
