from hypothesis import given, settings

from mme.model import Charges, Content, Link, Network, Station
from mme.offline import non_collaborative, solve
from tests.offline.brute_force import all_prices, build
from tests.strategies import workloads


def test_pricing_against_other_demand(example):
    costs, planned = build(example, {("c", "x"): 7, ("a", "unwanted"): 9}, [Content(id="unwanted", size=2)])
    _, actual = build(example, {("a", "new"): 5, ("b", "x"): 3, ("c", "x"): 1})
    plan, alone = solve(costs, planned).plan, non_collaborative(costs, planned).plan
    assert (plan.holders("x"), plan.holders("unwanted"), plan.holders("new")) == (["c"], ["a"], [])
    assert plan.price(actual) == Charges(9, 10 + 2 * 14, 5 * 6 + 3 * 2)
    assert alone.price(actual) == Charges(9, 10 + 2 * 14, 5 * 6 + 3 * 6)


@settings(max_examples=60)
@given(workloads())
def test_other_demand_goes_to_the_nearest_holder(workload):
    network, contents, requests = workload
    costs, planned = build(network, requests[::2], contents)
    _, actual = build(network, requests[::-1], contents)
    solution = solve(costs, planned)
    assert solution.plan.price(planned) == solution.charges
    assert solution.plan.price(actual).total == sum(
        prices.of_holders(solution.plan.holders(content))
        for content, prices in zip(actual.contents, all_prices(costs, actual), strict=True)
    )


def test_among_equals_the_first_holder_is_the_source():
    """a --6-- b --6-- c, and the origin costs 6 from b too."""
    network = Network(
        stations=[Station(id=s, caching_cost=None if s == "b" else 1, origin_cost=6) for s in "abc"],
        links=[Link(source="a", target="b", cost=6), Link(source="b", target="c", cost=6)],
    )
    plan = solve(*build(network, [("c", "x"), ("b", "x"), ("a", "x")])).plan
    assert plan.sources("x") == {"a": "a", "b": "a", "c": "c"}


def test_sums_beyond_64_bits_are_exact():
    network = Network(stations=[Station(id="a", caching_cost=None, origin_cost=999_999_999_999)])
    solution = solve(*build(network, {("a", "x"): 10**12 - 1, ("a", "y"): 1}))
    assert solution.charges == Charges(10**12, 0, 999_999_999_999 * 10**12)
