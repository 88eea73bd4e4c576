import csv

import highspy
import numpy as np
import pytest

from mme.errors import InvalidInputError
from mme.formats.ufl import read_ufl
from mme.offline import solve_matrix
from mme.offline.search import content_search
from tests.offline.brute_force import subsets
from tests.offline.instances import random_matrix

HARD = ("GapA", "KoerkelGhosh")


def brute_force(opening, serving):
    sets = (list(chosen) for chosen in subsets(range(len(opening))) if chosen)
    return min(opening[chosen].sum() + serving[chosen].min(axis=0).sum() for chosen in sets)


def test_published_optima(data):
    rows = list(csv.DictReader((data / "ufl" / "optima.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        instance, published = read_ufl(data / "ufl" / row["file"]), float(row["optimum"])
        hard = row["file"].startswith(HARD)
        solution = solve_matrix(instance.opening, instance.serving, gap=0.6 if hard else 0)
        if hard:
            assert solution.lower_bound <= published <= solution.charges.total
        else:
            assert solution.status == "optimal"
            assert float(solution.charges.total) == pytest.approx(published, rel=1e-9), row["file"]


@pytest.mark.parametrize("kind", ["real", "whole", "tiny", "huge", "sparse"])
def test_matrices_equal_brute_force(kind):
    for seed in range(30):
        opening, serving = random_matrix(seed, 9, 25)
        if kind == "whole":
            opening, serving = opening // 400, serving // 250 - 4
        elif kind == "sparse":
            serving = np.where(serving > np.sort(serving, axis=0)[2], np.inf, serving / 100)
        else:
            factor = {"real": 1, "tiny": 1e-9, "huge": 1e6}[kind]
            opening, serving = opening * factor / 2, serving * factor
        best = brute_force(opening, serving)
        solution, rough = solve_matrix(opening, serving), solve_matrix(opening, serving, gap=0.02)
        listed = opening[list(solution.holders)].sum() + serving[solution.sources, np.arange(25)].sum()
        assert solution.status == "optimal"
        assert [float(solution.charges.total), listed] == pytest.approx([best, best], rel=1e-12, abs=0)
        assert float(rough.lower_bound) <= best * (1 + 1e-12)
        assert float(rough.charges.total) <= float(rough.lower_bound) * 1.02


@pytest.mark.parametrize("seed", range(4))
def test_the_tree_the_reduced_ilp_and_the_plain_ilp_agree(seed, monkeypatch):
    opening, serving = random_matrix(seed, 18, 30)
    opening /= 2
    solutions = [solve_matrix(opening, serving), solve_matrix(opening, serving, method="ilp")]
    hand_over = content_search._Search._hand_over
    monkeypatch.setattr(content_search._Search, "_explore", lambda *_: False)
    monkeypatch.setattr(
        content_search._Search, "_hand_over", lambda self, tree, _: hand_over(self, tree, np.inf)
    )
    solutions.append(solve_matrix(opening, serving))
    assert {(each.charges.total, each.status) for each in solutions} == {
        (solutions[0].charges.total, "optimal")
    }


@pytest.mark.parametrize(("most_arcs", "reaches_highs"), [(10, False), (10_000, True)])
def test_a_model_too_large_for_highs_is_proven_by_the_tree(most_arcs, reaches_highs, monkeypatch):
    opening, serving = random_matrix(0, 40, 60)
    expected = solve_matrix(opening, serving).charges.total
    models, solve = [], content_search.Ilp.solve
    monkeypatch.setattr(
        content_search.Ilp, "solve", lambda ilp, *rest: models.append(ilp) or solve(ilp, *rest)
    )
    monkeypatch.setattr(content_search, "_FIRST_LOOK", 0)
    monkeypatch.setattr(content_search, "_FIRST_TURN", 1)
    monkeypatch.setattr(content_search, "MOST_ARCS", most_arcs)
    solution = solve_matrix(opening, serving)
    assert (solution.charges.total, solution.status, bool(models)) == (expected, "optimal", reaches_highs)


@pytest.mark.parametrize("method", ["auto", "ilp"])
@pytest.mark.parametrize("penalty", [100, 1e18, np.inf])
def test_set_cover(method, penalty):
    sets = [{0, 1, 2}, {2, 3}, {3, 4}, {0, 4}, {1}]
    serving = [[0 if element in covered else penalty for element in range(5)] for covered in sets]
    solution = solve_matrix([5, 1, 4, 2, 1.5], serving, method=method)
    assert (solution.charges.total, solution.holders, solution.sources) == (4.5, (1, 3, 4), (3, 4, 1, 1, 3))


def test_highs_may_have_been_run_with_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.setOptionValue("output_flag", False)
    theirs.setOptionValue("threads", 2)
    theirs.addVariable(0, 1)
    theirs.run()
    try:
        assert solve_matrix([1, 2], [[1, 5, 3], [4, 1, 1]], method="ilp").charges.total == 6
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize(
    ("opening", "serving", "message"),
    [
        ([1, -1], [[1], [1]], r"opening\[1\]: -1.0 is not a cost"),
        ([1], [[1, np.nan]], r"serving\[0\]\[1\]: nan is not a cost"),
        ([1, 1], [[1, 2]], "a row for each opening cost"),
        ([1, 1], [[1, 2], [1]], "a table"),
        ([], [], "a row for each opening cost"),
        ([1, np.inf], [[1, np.inf], [1, 1]], "no facility can serve client 1"),
    ],
)
def test_a_wrong_matrix_is_named(opening, serving, message):
    with pytest.raises(InvalidInputError, match=message):
        solve_matrix(opening, serving)
