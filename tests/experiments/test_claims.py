"""Each rule on made-up costs, on both sides of its threshold."""

import pytest

from mme_loadgen.paper import claims, rules
from mme_loadgen.paper.claims import Claim, judge
from mme_loadgen.paper.experiments import SETTINGS, TREES, ZIPF
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.trials import ALONE, OFFLINE, ONLINE, Bill, Estimates

EXACT, NOISY, MISRANKED = Estimates
POINTS = ZIPF.scenarios


def made_up(*, alone=400, online=200, misled=100, offline=100, runs=10):
    """A cost is a number, a list over the runs, or a tuple over the points of the Zipf sweep."""

    def bill(cost, setting, run):
        if isinstance(cost, tuple):
            cost = cost[POINTS.index(setting) if setting in POINTS else 0]
        total = cost[run] if isinstance(cost, list) else cost
        return Bill(1, total, 0, total, guarantee=5)

    costs = {(ALONE, each): alone for each in Estimates} | {
        (OFFLINE, EXACT): offline,
        (OFFLINE, NOISY): misled,
        (OFFLINE, MISRANKED): offline,
        (ONLINE, EXACT): online,
    }
    trials = {
        setting: [{key: bill(cost, setting, run) for key, cost in costs.items()} for run in range(runs)]
        for setting in SETTINGS
    }
    return Results.of(range(runs), trials)


@pytest.mark.parametrize(
    ("rule", "holds", "fails", "ours"),
    [
        (
            rules.Multiple(POINTS, EXACT, [OFFLINE, ONLINE], 2),
            {},
            {"alone": (398, 400, 400, 400, 400, 500)},
            "3.98 to 5.00 × offline, 1.99 to 2.50 × online; holds at 5 of 6 points",
        ),
        (
            rules.Multiple(POINTS, NOISY, [OFFLINE], 1, 4),
            {},
            {"misled": 80},
            "5.00 × offline; holds at 0 of 6 points",
        ),
        (rules.Multiple(POINTS[:1], EXACT, [OFFLINE], 0, 2, ONLINE), {}, {"online": 201}, "2.01 × offline"),
        (rules.Reaches(POINTS, EXACT, [ONLINE], 4), {"alone": (1, 1, 800, 1, 1, 1)}, {}, "2.00 × online"),
        (
            rules.GrowsFaster(ZIPF, EXACT),
            {"alone": (1, 1, 1, 1, 1, 2)},
            {"alone": (1, 1, 1, 1, 1, 5), "online": (1, 1, 1, 1, 1, 6)},
            "rises by 4; online by 5, offline by 0",
        ),
        (
            rules.Falls(ZIPF, EXACT),
            {"alone": (6, 5, 4, 3, 2, 1)},
            {"alone": (6, 5, 5, 3, 2, 1)},
            "from 6 to 1, falling at 4 of 5 steps",
        ),
        (
            rules.ChangesLittle(ZIPF, EXACT),
            {"offline": (100, 109, 100, 100, 100, 100)},
            {"offline": (100, 111, 100, 100, 100, 100)},
            "changes by 11.0%",
        ),
        (
            rules.Saves(ONLINE, EXACT, 50, 60),
            {"online": [201] * 9 + [159]},
            {"online": [200] * 9 + [156]},
            "50.0 to 61.0%; within the range in 9 of 10 runs",
        ),
        (rules.SavesOnAverage(ONLINE, EXACT, 50, 60), {"online": [100, 260] * 5}, {"online": 204}, "49.0%"),
        (
            rules.Wins(NOISY, 40),
            {"misled": [300] * 3 + [100] * 7},
            {"misled": [300] * 2 + [200] * 8},
            "2 of 10 runs; offline costs 2.20 × the optimum, online 2.00 ×",
        ),
        (rules.WinsBy(NOISY, 20), {"misled": [250] + [100] * 9}, {}, "at best it costs 100.0% more"),
        (
            rules.ever_wins,
            {"misled": (201, 100, 100, 100, 100, 100)},
            {"misled": 200},
            "in 0 of 160 runs with 50% error; in 0 of 160 runs with wrong ranks",
        ),
        (
            rules.within_guarantee,
            {"online": 500},
            {"online": [100] * 9 + [550]},
            "at most 110% of that bound in 260 runs",
        ),
        (
            rules.above_lower_bound,
            {"online": 182},
            {"online": 181},
            "the best policy pays 1.81 × at H = 2 and 1.81 × at H = 6, where the proof gives 0.67 and 1.82",
        ),
    ],
)
def test_rules(rule, holds, fails, ours):
    assert rule(made_up(**holds)).holds
    assert rule(made_up(**fails)) == (ours, False)


def test_the_lower_bound_is_the_quotient_in_the_proof():
    for h in (tree.height for tree in TREES):
        assert rules.lower_bound(h) == pytest.approx((h * h / 2 + h) / (h + h * h / (h - 1)))


def test_a_verdict_that_rests_on_luck_is_marked(monkeypatch):
    some = [Claim("", "", rules.Multiple(POINTS[:1], EXACT, [OFFLINE], least)) for least in (2, 3.9, 4.1, 6)]
    monkeypatch.setattr(claims, "CLAIMS", {"": some})
    assert [verdict.word for verdict in judge(made_up(alone=[300, 500] * 5))] == [
        "reproduced",
        "reproduced, narrowly",
        "not reproduced, narrowly",
        "not reproduced",
    ]
