from collections import Counter

import pytest
from hypothesis import given

from mme.model import Link, Network, Station
from mme.offline import non_collaborative
from mme.online import Engine
from tests.reference import columns
from tests.strategies import workloads


def under(policy, network, **more):
    return Engine(network.model_copy(update={"policy": policy, **more}))


def ask(engine, stations):
    return engine.decide(list(stations), ["x"] * len(stations))


def first_orders(network, station, contents=20_000, **more):
    """The share of new contents that their first request, at that station, has cached at each place."""
    answers = under("meyerson", network, **more).decide([station] * contents, [*map(str, range(contents))])
    return {place: count / contents for place, count in Counter(answers["cache_at"]).items()}


def test_origin_never_caches(example):
    assert ask(under("origin", example), "abc" * 9)["fetch_from"] == ["origin"] * 27


def test_everywhere_caches_at_each_first_miss(example):
    assert ask(under("everywhere", example), "acab")["cache_at"] == ["a", "c", None, "b"]


@pytest.mark.parametrize("policy", ["everywhere", "local", "meyerson"])
def test_a_station_that_is_down_is_never_ordered(example, policy):
    engine = under(policy, example)
    engine.set_status(down={"b"})
    assert "b" not in ask(engine, "b" * 50)["cache_at"]


def test_local_rents_then_buys_and_asks_no_neighbour(example):
    answers = ask(under("local", example), "bbbaaa")
    assert answers["fetch_from"] == ["origin", "b", "b", "origin", "origin", "a"]
    assert answers["fill_from"] == [None, "origin", None, None, None, "origin"]


@given(workloads())
def test_local_costs_at_most_twice_the_non_collaborative_optimum(workload):
    network, contents, requests = workload
    engine = under("local", network)
    engine.register(contents)
    engine.decide(*columns(requests))
    alone = non_collaborative(engine.costs, engine.demand()).charges.total
    assert alone <= engine.charges().total <= 2 * alone


def test_meyerson_with_equal_costs_buys_with_probability_distance_over_price():
    network = Network(stations=[Station(id="a", caching_cost=200, origin_cost=50)])
    assert first_orders(network, "a") == pytest.approx({"a": 0.25, None: 0.75}, abs=0.01)


def test_meyerson_draws_each_class_of_price_by_what_it_adds():
    # a --4-- b, and the origin is 6 from a. a's price is rounded down to 16 = 2 × 8.
    network = Network(
        stations=[Station(id="a", caching_cost=20, origin_cost=6), Station(id="b", caching_cost=8)],
        links=[Link(source="a", target="b", cost=4)],
    )
    a, b = 4 / 16, (6 - 4) / 8
    expected = {"a": a, "b": (1 - a) * b, None: (1 - a) * (1 - b)}
    assert first_orders(network, "a") == pytest.approx(expected, abs=0.01)


def test_meyerson_always_takes_a_free_copy():
    network = Network(stations=[Station(id="a", caching_cost=0, origin_cost=0.001)])
    assert first_orders(network, "a", 100) == {"a": 1}


def test_meyerson_depends_on_the_seed_and_not_on_the_order_of_contents(example):
    def orders(seed, contents):
        answers = under("meyerson", example, seed=seed).decide(["a"] * 100, contents)
        return dict(zip(contents, answers["cache_at"], strict=True))

    contents = [*map(str, range(100))]
    assert orders(1, contents) == orders(1, contents[::-1]) != orders(2, contents)
