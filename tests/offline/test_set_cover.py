"""The paper's reduction from set cover, as a test of the solver on costs that are not metric."""

import numpy as np
import pytest

from mme.offline import solve_matrix
from tests.offline.brute_force import subsets


def reduction(costs, covers):
    """A set is a cache, and an element a request. One that is left uncovered costs more than all the sets."""
    return costs, np.where(covers, 0, np.sum(costs) + 1)


def cheapest_cover(costs, covers):
    choices = map(list, subsets(range(len(costs))))
    return min((costs[sets].sum() for sets in choices if covers[sets].any(axis=0).all()), default=None)


@pytest.mark.parametrize("method", ["auto", "ilp"])
@pytest.mark.parametrize("dearest", [1, 1000])
def test_the_optimum_is_the_cheapest_cover(method, dearest):
    coverable = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        costs, covers = rng.integers(1, dearest, 9, endpoint=True), rng.random((9, 16)) < 0.3
        best, solution = cheapest_cover(costs, covers), solve_matrix(*reduction(costs, covers), method=method)
        assert solution.status == "optimal"
        coverable.append(best is not None)
        if best is None:
            assert solution.charges.attrition > int(costs.sum())
        else:
            assert (solution.charges.caching, solution.charges.attrition) == (int(best), 0)
            assert covers[list(solution.holders)].any(axis=0).all()
    assert set(coverable) == {True, False}


def test_a_cover_that_the_relaxation_does_not_find():
    """Five of the nine points of the affine plane of order 3 are needed to meet its twelve lines.

    A third of every point would do, at a cost of 3.
    """
    points = [(x, y) for x in range(3) for y in range(3)]
    lines = [(a, b, c) for a, b in [(0, 1), (1, 0), (1, 1), (1, 2)] for c in range(3)]
    covers = np.array([[(a * x + b * y) % 3 == c for a, b, c in lines] for x, y in points])
    solution = solve_matrix(*reduction(np.ones(9), covers))
    assert (solution.status, solution.charges.total, len(solution.holders)) == ("optimal", 5, 5)


def test_the_charge_in_the_paper_is_too_little():
    """At twice its own cost for the element that it lacks, the cheap set serves both for 1 + 2."""
    costs, covers = np.array([1, 10]), np.array([[True, False], [True, True]])
    assert cheapest_cover(costs, covers) == 10
    assert solve_matrix(costs, np.where(covers, 0, 2 * costs[:, None])).charges.total == 3
    assert solve_matrix(*reduction(costs, covers)).charges.total == 10
