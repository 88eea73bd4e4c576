import threading
from collections import Counter
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.model import Charges, Content, CostMatrix, Link, Network, Station
from mme.offline import compare, non_collaborative, solve
from mme.offline.capacity import search
from mme.offline.capacity.kernels.knapsack import Knapsack, pack
from mme_loadgen.hindsight import demand_of
from mme_loadgen.workloads import Scenario, random_network, zipf_trace
from tests.offline.brute_force import all_prices, build, check_listing, subsets


def with_capacities(network, capacities):
    stations = zip(network.stations, capacities, strict=False)
    return network.model_copy(
        update={"stations": [s.model_copy(update={"capacity": c}) for s, c in stations]}
    )


def fits(costs, demand, holders_by_content):
    load = Counter()
    for terms, holders in zip(demand.terms, holders_by_content, strict=True):
        load.update(dict.fromkeys(holders, Fraction(terms.size)))
    return all(c is None or load[k] <= c for k, c in zip(costs.stations, costs.capacity, strict=True))


def brute_force(costs, demand, collaborative):
    def cost(prices, holders):
        if collaborative:
            return prices.of_holders(holders)
        fetched = (row["origin"] for station, row in prices.fetching.items() if station not in holders)
        return sum(prices.caching[k] for k in holders) + sum(fetched)

    choices = [{h: cost(p, h) for h in subsets(list(p.caching))} for p in all_prices(costs, demand)]
    plans = sorted(product(*choices), key=lambda plan: sum(map(dict.get, choices, plan)))
    return sum(map(dict.get, choices, next(plan for plan in plans if fits(costs, demand, plan))))


def check_plan(costs, demand, solution):
    check_listing(costs, demand, solution)
    assert fits(costs, demand, [part["holders"] for part in solution.plan])


@st.composite
def small_cases(draw):
    ids = "abc"[: draw(st.integers(2, 3))]
    cost = st.sampled_from([0, 0.1, 1, 2, 3, 7, 20])
    # Tenths add up exactly only as decimals, and the last sizes have more digits than the kernels count.
    scales = [0.1, 0.2, 0.3, 0.4], [1, 2, 3, 5], [1e9, 1e9 + 1, 2e9, 1], [0.1 + 0.2, 1 / 3, 0.3, 1e-9]
    sizes = draw(st.sampled_from(scales))
    capacity = st.sampled_from([None, 0, *sizes, *(round(a + b, 9) for a, b in product(sizes[:3], repeat=2))])
    network = Network(
        stations=[
            Station(
                id=k,
                caching_cost=draw(cost | st.sampled_from([0, None])),
                origin_cost=draw(st.sampled_from([5, 30])),
                capacity=draw(capacity),
            )
            for k in ids
        ],
        links=[Link(source=a, target=b, cost=draw(cost)) for a, b in pairwise(ids)],
    )
    contents = [
        Content(
            id=name,
            size=draw(st.sampled_from(sizes)),
            attrition_weight=draw(st.sampled_from([1, 1, 0, 2.5])),
            caching_costs=draw(st.sampled_from([None, None, {"a": None}, {"b": 0.5}])),
        )
        for name in "wxyz"[: 6 - len(ids)]
    ]
    requests = {(k, content.id): draw(st.sampled_from([1, 2, 0, 9])) for k in ids for content in contents}
    return build(network, requests, contents)


@settings(max_examples=60)
@given(small_cases())
def test_both_optima_equal_brute_force(case):
    for find, collaborative in ((solve, True), (non_collaborative, False)):
        best = brute_force(*case, collaborative)
        for method in ("auto", "ilp"):
            solution = find(*case, method=method)
            check_plan(*case, solution)
            assert solution.status == "optimal"
            assert best <= Fraction(solution.charges.total) <= best * (1 + Fraction(1, 10**9))
        first = find(*case, time_limit=0)
        check_plan(*case, first)
        assert first.lower_bound <= best * (1 + Fraction(1, 10**10))


@given(
    st.lists(st.tuples(st.integers(1, 30), st.integers(1, 9)), min_size=1, max_size=9),
    st.integers(30, 70),
    st.sampled_from([(0.0, 1000), (0.0, 2), (0.05, 1000)]),
)
def test_a_knapsack_brackets_the_best_packing(items, room, effort):
    tolerance, changes = effort
    items.sort(key=lambda item: item[1])  # A sorted list is a heap.
    weight, density = np.array(items).T.copy()
    sack = Knapsack.for_items(len(items), changes)
    sack.item[:-1], sack.density[:-1] = range(len(items)), density
    profit, bound, _ = pack(sack, len(items), weight, room, 0.0, tolerance)
    best = max(sum(w * d for w, d in some) for some in subsets(items) if sum(w for w, _ in some) <= room)
    taken = sack.item[:-1][sack.taken[:-1]]
    assert weight[taken].sum() <= room
    assert weight[taken] @ density[taken] == profit <= best <= bound
    assert bound == profit or effort != (0, 1000)


def zipf_case(stations, contents, requests, capacity):
    scenario = Scenario(
        stations=stations, contents=contents, requests=requests, ranks="shared", caching_cost=0
    )
    network = with_capacities(random_network(scenario), [capacity] * stations)
    return CostMatrix(network), demand_of(zipf_trace(scenario))


@pytest.mark.walkthrough
def test_the_bound_of_the_relaxation_holds_against_highs(monkeypatch):
    case = zipf_case(3, 300, 3000, capacity=60)
    reference = solve(*case, method="ilp", gap=1e-3)
    monkeypatch.setattr(search, "MOST_ARCS", 0)
    solution = solve(*case, gap=0)
    check_plan(*case, solution)
    assert solution.lower_bound <= reference.charges.total
    assert reference.lower_bound <= solution.charges.total <= reference.lower_bound * 1005 / 1000
    assert solution.status in ("stalled", "optimal")


def test_a_large_case_stops_at_one_per_cent():
    case = zipf_case(10, 2000, 20_000, capacity=400)
    solution = solve(*case)
    check_plan(*case, solution)
    assert (solution.status, non_collaborative(*case).status) == ("within_gap", "optimal")
    assert solution.lower_bound < solution.charges.total <= solution.lower_bound * 101 / 100


def test_a_full_station_leaves_a_content_to_its_neighbour(example):
    # a --1-- b --2-- c. Both contents would be best at c, which has room for one.
    requests = {("c", "x"): 9, ("c", "y"): 3, ("b", "y"): 1}
    case = build(with_capacities(example, [0, 1, 1]), requests)
    comparison = compare(*case, Charges(), None)
    plan = comparison.offline.plan
    assert (plan.holders("x"), plan.holders("y"), comparison.offline.charges.total) == (["c"], ["b"], 25)
    assert comparison.non_collaborative.charges.total == 10 + 4 * 6


def test_a_search_that_is_cut_off_has_not_stalled(monkeypatch):
    monkeypatch.setattr("mme.offline.pool.schedule._SECONDS_BETWEEN_BOUNDS", 0)
    stop, seen = threading.Event(), []

    def on_bounds(lower, upper):
        seen.append(upper)
        if upper < seen[0]:
            stop.set()

    case = zipf_case(10, 300, 3000, capacity=47)
    solution = solve(*case, gap=0, on_bounds=on_bounds, stop=stop)
    check_plan(*case, solution)
    assert (solution.status, solution.charges.total < seen[0]) == ("time_limit", True)


def test_a_worker_finds_the_same_plan():
    case = zipf_case(5, 300, 3000, capacity=100)
    assert list(solve(*case, cancel=threading.Event()).plan) == list(solve(*case).plan)


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"gap": 0.5}])
def test_collaboration_never_costs_more(options):
    comparison = compare(*zipf_case(5, 100, 1000, capacity=47), Charges(), None, **options)
    assert comparison.offline.charges.total <= comparison.non_collaborative.charges.total
