"""The modules that only compute, run in the browser on cases that a controller rarely produces."""

import collections
import itertools
import json
import math
import statistics

import pytest

from mme_loadgen.scenario import Scenario


@pytest.fixture(scope="module")
def run(browser, url):
    """run("module.function", *arguments)"""
    page = browser.new_page()
    page.goto(f"{url}/healthz")
    script = """async ([module, name, values]) =>
        JSON.stringify((await import(`/static/${module}.js`))[name](...JSON.parse(values)))"""
    return lambda name, *values: json.loads(page.evaluate(script, [*name.split("."), json.dumps(values)]))


def test_no_number_is_rounded_to_nothing_or_to_all(run):
    amounts = {0: "0", 1e-9: "1e-9", 0.001234: "0.00123", 19911660856.056: "19.91B", 1e18: "1e18"}
    shares = {0: "0%", 1e-6: "<0.1%", 0.4286: "42.9%", 0.99999: ">99.9%", 1: "100%"}
    assert {value: run("page/numbers.amount", value) for value in amounts} == amounts
    assert {value: run("page/numbers.percent", value) for value in shares} == shares


@pytest.mark.parametrize(
    ("status", "total", "lower_bound", "bounds", "sentence"),
    [
        ("optimal", 0, 0, [None, None], "The optimum costs 0, so there is no ratio."),
        (
            "time_limit",
            24,
            17.999,
            [1.6667, 2.2224],
            "between 17.99 and 24, so online paid 1.66× to 2.23× as much.",
        ),
        ("time_limit", 20, 0, [2, None], "between 0 and 20, so online paid at least 2.00× as much."),
    ],
)
def test_a_verdict_claims_only_what_is_proven(run, status, total, lower_bound, bounds, sentence):
    result = {
        "online": {"total": 40},
        "offline": {"status": status, "total": total, "lower_bound": lower_bound},
        "non_collaborative": {"total": 0},
        "ratio": bounds[0],
        "ratio_bounds": bounds,
        "guarantee": None,
    }
    assert run("board/comparison_text.verdict", result, {"name": "origin", "guarantee": False}).endswith(
        f"{sentence} No guarantee applies here to the policy origin."
    )


def test_a_lost_guarantee_is_not_blamed_on_a_policy_that_has_one(run):
    plan = {"total": 1, "status": "optimal"}
    result = dict.fromkeys(("online", "offline", "non_collaborative"), plan)
    result |= {"ratio": 1, "ratio_bounds": [1, 1], "guarantee": None}
    assert "after a failure" in run("board/comparison_text.verdict", result, {"name": "p", "guarantee": True})
    with_planned = run("board/comparison_text.verdict", result | {"guarantee": 9}, {"guarantee": True}, 5)
    assert with_planned.endswith("at most 9.00× the optimum, not counting planned copies.")


@pytest.mark.parametrize(
    ("status", "total", "lower_bound", "text"),
    [
        ("optimal", 18, 18, "2.22×"),
        ("time_limit", 24, 18, "1.66×–2.23×"),
        ("stalled", 20, 0, "≥ 2.00×"),
        ("optimal", 0, 0, "–"),
    ],
)
def test_a_periods_ratio_claims_only_what_is_proven(run, status, total, lower_bound, text):
    optimum = {"online": 40, "status": status, "total": total, "lower_bound": lower_bound}
    assert run("board/periods.ratioText", optimum) == text


def test_a_station_asks_by_zipfs_law(run):
    paper, requests = Scenario(), 10_000
    counts = collections.Counter(run("traffic/paper_scenario.zipfBatch", [{"id": "a"}], requests)["content"])
    weights = [rank**-paper.zipf for rank in range(1, paper.contents + 1)]
    expected = [requests * weight / sum(weights) for weight in weights]
    assert sorted(counts.values(), reverse=True) == pytest.approx(expected, abs=300)  # six deviations


def place(run, sites, links=()):
    network = {
        "stations": [{"id": str(number), **site} for number, site in enumerate(sites)],
        "links": [{"source": str(a), "target": str(b)} for a, b in links],
    }
    placed = run("map/positions.positions", network)
    return [(point["x"], point["y"]) for point in placed["points"]], placed["guessed"]


@pytest.mark.parametrize(
    "sites",
    [
        [{"x": 0, "y": 0}, {"x": 4, "y": 2}],
        [{"x": -1e308, "y": 0}, {"x": 1e308, "y": 1e308}],
        [{"lat": 59.5, "lon": 10}, {"lat": 60.5, "lon": 14}],
        [{"lat": -1, "lon": 178}, {"lat": 1, "lon": -178}],
    ],
)
def test_north_is_up_and_distances_keep_their_proportions(run, sites):
    points, guessed = place(run, sites)
    assert (points, guessed) == ([pytest.approx((-0.5, 0.25)), pytest.approx((0.5, -0.25))], 0)


def test_a_station_without_coordinates_goes_between_its_neighbours(run):
    points, guessed = place(
        run, [{"x": 0, "y": 0}, {"x": 1, "y": 0}, {"x": 7}, {"x": 3, "y": 0}], [(0, 1), (1, 2), (2, 3)]
    )
    assert (points[2], guessed) == (pytest.approx((1 / 6, 0), abs=0.06), 1)


@pytest.mark.parametrize("sites", [[{}], [{}] * 9, [{"x": 1, "y": 1}] * 3, [{"lat": 0, "lon": 0}, {}, {}]])
def test_stations_without_links_or_on_one_mast_are_kept_apart(run, sites):
    points, _ = place(run, sites)
    assert all(math.hypot(*point) < 1 for point in points)
    assert all(math.dist(a, b) > 0.1 for a, b in itertools.combinations(points, 2))


def test_a_large_grid_without_coordinates_comes_out_unfolded(run):
    side = 38
    links = [(i, i + 1) for i in range(side**2) if (i + 1) % side] + [
        (i, i + side) for i in range(side**2 - side)
    ]
    points, _ = place(run, [{}] * side**2, links)
    hop = statistics.median(math.dist(points[a], points[b]) for a, b in links)
    corners = [points[i] for i in (0, side - 1, -side, -1)]
    assert min(math.dist(a, b) for a, b in itertools.combinations(corners, 2)) > 0.8 * side * hop
