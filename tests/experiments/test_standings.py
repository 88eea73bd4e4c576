import re

import pytest

from mme.online.policies.registry import KERNELS
from mme_loadgen import hindsight

WORKLOAD = ("--stations", 6, "--requests", 500, "--crowds", 1, "--seed", 4)


def test_the_worked_example(loadgen, files):
    names = ("origin", "potential", "everywhere")
    ran = loadgen("policies", *files, *(f"--policy={name}" for name in names))
    rows = [re.split(r"\s{2,}", line.strip()) for line in ran.out.splitlines() if re.search(r"\.\d", line)]
    assert ran.out.startswith("10 requests at 3 stations\n")
    assert rows == [
        ["everywhere", "1.833", "66.000", "66.000", "0.000"],
        ["potential", "2.222", "80.000", "38.000", "42.000", "15.838"],
        ["origin", "3.333", "120.000", "0.000", "120.000"],
        ["Optimum", "1.000", "36.000", "20.000", "16.000"],
        ["Non-collaborative", "1.556", "56.000", "20.000", "36.000"],
    ]


def test_each_policy_gets_what_simulate_gives(loadgen):
    document = loadgen("policies", *WORKLOAD, "--period", 700, "--json").json()
    rows = document.pop("policies")
    assert [row["policy"] for row in rows] == list(KERNELS)
    for row in rows:
        alone = loadgen(
            "simulate", *WORKLOAD, "--period", 700, "--policy", row.pop("policy"), "--json"
        ).json()
        assert document | row | {"seconds": 0} == alone | {"seconds": 0}


def test_a_policy_of_ones_own_runs_beside_the_others(loadgen, files, tmp_path):
    (tmp_path / "[hub].py").write_text(
        "class Hub:\n"
        "    def choose(self, miss):\n"
        "        print('asked')\n"
        "        return None if miss.holders else 'b'\n"
    )
    own = f"{tmp_path}/[hub].py:Hub"
    options = ("policies", *files, "--policy", own, "--policy", "potential")
    rows = loadgen(*options, "--json").json()["policies"]
    # One copy for 9, two requests at a for 1 and seven at c for 2, all of size 2.
    assert [(row["policy"], row["online"]["total"]) for row in rows] == [(own, 50), ("potential", 80)]
    assert rows[0]["guarantee"] is None
    assert own in loadgen(*options).out


def test_the_optimum_is_solved_once(loadgen, monkeypatch):
    calls, optima = [], hindsight.optima
    monkeypatch.setattr(hindsight, "optima", lambda *given: calls.append(1) or optima(*given))
    assert (loadgen("policies", *WORKLOAD).status, calls) == (0, [1])


def test_an_unproven_optimum_gives_ranges(loadgen):
    out = loadgen("policies", *WORKLOAD, "--policy", "origin", "--time-limit", 0).out
    assert re.search(r"^origin +[\d.]+ to [\d.]+ ", out, re.MULTILINE)
    assert "Best plan found" in out
    assert "The search stopped at the time limit, with a lower bound of" in out


def test_an_optimum_that_costs_nothing_gives_no_ratio(loadgen):
    free = ("policies", *WORKLOAD, "--caching-cost", 0, "--policy", "origin")
    assert loadgen(*free, "--json").json()["policies"][0]["ratio"] is None
    assert re.search(r"^origin +none ", loadgen(*free).out, re.MULTILINE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--policy", "origin", "--policy", "magic"), "unknown policy 'magic'"),
        (("--no-compare",), "--no-compare"),
    ],
)
def test_mistakes(loadgen, options, message):
    ran = loadgen("policies", *options)
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1)
    assert message in ran.err
