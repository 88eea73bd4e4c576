import threading
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError, LimitError
from mme.model import DEFAULT_TERMS, Charges, Content, CostMatrix, Demand, Link, Network, Station
from mme.offline import non_collaborative, solve
from mme.offline.search import content_search, presolve
from mme_loadgen.hindsight import demand_of
from mme_loadgen.workloads import Scenario, random_network, zipf_trace
from tests.offline.brute_force import all_prices, build, check_listing, optimum
from tests.offline.instances import rings, torus
from tests.strategies import workloads

EXAMPLE = {("a", "x"): 2, ("b", "x"): 1, ("c", "x"): 7}


def scaled(network, contents, factor):
    def times(cost):
        return cost and float(Decimal(repr(cost)) * Decimal(repr(factor)))

    return Network(
        stations=[
            Station(id=s.id, caching_cost=times(s.caching_cost), origin_cost=times(s.origin_cost))
            for s in network.stations
        ],
        links=[link.model_copy(update={"cost": times(link.cost)}) for link in network.links],
    ), [
        c.model_copy(update={"caching_costs": {k: times(f) for k, f in (c.caching_costs or {}).items()}})
        for c in contents
    ]


def check_against_brute_force(costs, demand):
    best = optimum(costs, demand)
    for method in ("auto", "ilp"):
        solution = solve(costs, demand, method=method)
        check_listing(costs, demand, solution)
        assert solution.status == "optimal"
        assert best <= Fraction(solution.charges.total) <= best * (1 + Fraction(1, 10**10))
        assert float(solution.lower_bound) == pytest.approx(float(best), rel=1e-9, abs=0)
    first = solve(costs, demand, time_limit=0)
    check_listing(costs, demand, first)
    assert first.lower_bound <= best * (1 + Fraction(1, 10**10))
    assert best <= first.charges.total
    assert float(first.charges.total) <= float(non_collaborative(costs, demand).charges.total) * (1 + 1e-12)


def test_worked_example(example):
    costs, demand = build(example, EXAMPLE)
    solution, alone = solve(costs, demand), non_collaborative(costs, demand)
    assert (solution.charges, solution.lower_bound, solution.status) == (Charges(10, 10, 8), 18, "optimal")
    assert solution.plan.holders("x") == ["c"]
    assert solution.plan.sources("x") == {"a": "c", "b": "c", "c": "c"}
    assert alone.charges == Charges(10, 10, 18)
    assert alone.plan.sources("x") == {"a": "origin", "b": "origin", "c": "c"}


@settings(max_examples=120)
@given(workloads(), st.sampled_from([1, 1, 1e-6, 1e9, 1e-17, 1e16]))
def test_both_methods_equal_brute_force(workload, factor):
    network, contents, requests = workload
    network, contents = scaled(network, contents, factor)
    check_against_brute_force(*build(network, requests, contents))


@pytest.mark.parametrize("seed", range(40))
def test_costs_of_every_magnitude_in_one_network(seed):
    random = np.random.default_rng(seed)

    def cost():
        return float(
            f"{10 ** random.uniform(-18, 18) if random.random() < 0.4 else random.uniform(1, 9):.3g}"
        )

    ids = list("abcdef")
    network = Network(
        stations=[Station(id=station, caching_cost=cost(), origin_cost=cost()) for station in ids],
        links=[Link(source=a, target=b, cost=cost()) for a, b in random.choice(ids, (8, 2)).tolist()],
    )
    contents = [Content(id=content, size=cost(), attrition_weight=cost()) for content in "xy"]
    requests = {(s, c): int(10 ** random.uniform(0, 12)) if seed % 2 else 2 for s in ids for c in "xy"}
    check_against_brute_force(*build(network, requests, contents))


@given(workloads())
def test_non_collaborative_takes_the_lesser_of_f_and_the_origin(workload):
    network, contents, requests = workload
    costs, demand = build(network, requests, contents)
    solution = non_collaborative(costs, demand)
    check_listing(costs, demand, solution)
    for prices, part in zip(all_prices(costs, demand), solution.plan, strict=True):
        assert part["sources"] == {
            i: i if prices.caching.get(i, np.inf) < row["origin"] else "origin"
            for i, row in prices.fetching.items()
        }


@pytest.mark.parametrize(("price", "holders"), [(0.3, []), (0.29999999999999993, ["a"])])
def test_three_tenths_do_not_exceed_a_price_of_three_tenths(price, holders):
    network = Network(stations=[Station(id="a", caching_cost=price, origin_cost=0.1)])
    assert non_collaborative(*build(network, {("a", "x"): 3})).plan.holders("x") == holders


def test_no_demand(example):
    solution = solve(*build(example, []))
    assert (solution.charges, solution.status, list(solution.plan)) == (Charges(), "optimal", [])


@pytest.mark.parametrize("collide", [False, True])
def test_only_equal_demands_are_solved_once(example, monkeypatch, collide):
    requests = {(station, content): count for (station, _), count in EXAMPLE.items() for content in "uvwxyz"}
    requests["a", "z"] = 40
    contents = [
        Content(id="v", size=3),
        Content(id="x", attrition_weight=2),
        Content(id="y", caching_costs={"c": None}),
    ]
    costs, demand = build(example, requests, contents)
    searched, work = [], content_search.work
    monkeypatch.setattr(
        content_search, "work", lambda p, task, *rest: (searched.extend(task.numbers), work(p, task, *rest))
    )
    if collide:
        monkeypatch.setattr(presolve, "_hashed", lambda values: np.zeros(len(values), np.uint64))
    assert solve(costs, demand).charges.total == optimum(costs, demand)
    assert len(searched) == 4


def test_contents_asked_for_once_need_no_search(example, monkeypatch):
    monkeypatch.setattr(content_search, "work", None)
    count, costs = 30_000, CostMatrix(example)
    numbers = np.arange(count)
    demand = Demand.from_numbers(
        list(map(str, numbers)), [DEFAULT_TERMS] * count, numbers, numbers % 3, np.ones(count, np.int64)
    )
    assert solve(costs, demand).charges == Charges(count, 0, 6 * count)


def test_highs_closes_what_the_tree_cannot(monkeypatch):
    monkeypatch.setattr(content_search, "_FIRST_TURN", 20)
    solution = solve(*rings(25))
    assert (solution.charges.total, solution.status) == (25 * 6, "optimal")


def test_a_time_limit_of_zero_gives_a_plan_and_a_bound(example):
    solution = solve(*build(example, EXAMPLE), time_limit=0)
    assert (solution.status, solution.charges.total) == ("time_limit", 18)
    assert float(solution.lower_bound) == pytest.approx(13)


def test_a_gap_trades_proof_for_time():
    costs, demand = torus(21, 7.3)
    solution = solve(costs, demand, gap=0.1)
    check_listing(costs, demand, solution)
    assert solution.status == "within_gap"
    assert solution.lower_bound < solution.charges.total <= solution.lower_bound * Decimal("1.1")


def test_the_gap_is_that_of_the_whole_job():
    costs, hard = torus(21, 7.3)
    rows = np.zeros(1, np.int64)
    large = Demand.from_numbers(["y"], [DEFAULT_TERMS._replace(size=Decimal(10**6))], rows, rows, rows + 1)
    solution = solve(costs, Demand.join([hard, large]), gap=2e-5)
    assert solution.status == "within_gap"
    assert solution.charges.total <= solution.lower_bound * Decimal("1.00002")


def test_progress_counts_contents(example):
    requests = Counter({("a", "once"): 1, **EXAMPLE, **{(s, "y"): n for (s, _), n in EXAMPLE.items()}})
    seen = []
    solve(*build(example, requests), progress=lambda done, total: seen.append((done, total)))
    assert seen == [(1, 3), (3, 3)]


@pytest.mark.parametrize("option", [{"gap": -1}, {"time_limit": float("nan")}, {"method": "magic"}])
def test_a_wrong_option_is_named(example, option):
    with pytest.raises(InvalidInputError, match=f"^{next(iter(option))}: "):
        solve(*build(example, EXAMPLE), **option)


def test_a_stop_gives_the_best_so_far_within_the_reported_bounds(monkeypatch):
    monkeypatch.setattr("mme.offline.pool.schedule._SECONDS_BETWEEN_BOUNDS", 0)
    stop, seen = threading.Event(), []

    def on_bounds(lower, upper):
        seen.append((lower, upper))
        if len(seen) == 2:
            stop.set()

    endless = torus(21, 7.3)
    solution = solve(*endless, on_bounds=on_bounds, stop=stop)
    check_listing(*endless, solution)
    assert solution.status == "time_limit"
    assert seen[0][0] < seen[1][0] <= float(solution.lower_bound) < solution.charges.total < seen[0][1]


@pytest.mark.parametrize("capacity", [None, 1])
def test_the_plain_model_is_refused_if_it_would_exhaust_memory(example, monkeypatch, capacity):
    stations = [station.model_copy(update={"capacity": capacity}) for station in example.stations]
    case = build(example.model_copy(update={"stations": stations}), {**EXAMPLE, ("a", "y"): 9})
    monkeypatch.setattr("mme.offline.pool.solver_run.usable_memory", lambda: 50_000)
    with pytest.raises(LimitError, match=f"for {12 if capacity else 9} choices .* use the method `auto`$"):
        solve(*case, method="ilp")
    assert solve(*case).status == "optimal"


def test_a_dense_city_is_bounded_closely_before_any_branching(monkeypatch):
    # Every client has an arc to every station, but a step of the bound visits few of them.
    monkeypatch.setattr(content_search, "_FIRST_LOOK", 1)
    monkeypatch.setattr("mme.offline.pool.schedule.heapq.heappush", lambda *_: None)
    scenario = Scenario(stations=1500, side=25, radius=1, contents=1, requests=10_000)
    solution = solve(CostMatrix(random_network(scenario)), demand_of(zipf_trace(scenario)))
    assert solution.charges.total <= solution.lower_bound * Decimal("1.003")
