"""The policy `value`. test_properties.py also holds it to what every policy must do.

a --1-- b --2-- c,  the origin costs 50.  Copies are free and fills are billed, unless a test says otherwise.
"""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.support.finite_disks import capacity_for, cost_with_late_hits, engine_for, with_disks
from benchmarks.support.rival_caches import lru_misses, rival_costs
from mme.model import Content, CostMatrix, Link, Network, Station
from mme.online import Engine
from mme.service.storage.codec import decode, encode
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, with_capacity, zipf_trace
from tests.reference import rows

TAIL = Scenario(contents=2000, requests=20_000, zipf=0.8, ranks="shared")


def line(a, b=0, c=0, price=0, **fields):
    """An engine whose stations have those capacities."""
    stations = tuple(
        Station(id=name, caching_cost=price, origin_cost=50, capacity=capacity)
        for name, capacity in zip("abc", (a, b, c), strict=True)
    )
    links = (Link(source="a", target="b", cost=1), Link(source="b", target="c", cost=2))
    return Engine(Network(stations=stations, links=links, **{"policy": "value", "bill_fills": True} | fields))


def ask(engine, station, contents, time=0):
    return engine.decide([station] * len(contents), list(contents), [time] * len(contents))


def held(engine, station):
    return {content for content in engine.tables.ids if station in engine.table(content).holders}


def one_timers(count, prefix="once"):
    return [f"{prefix}{n}" for n in range(count)]


def cost(network, trace):
    return simulate(network, trace, compare=None).online["total"]


def test_contents_that_are_asked_for_once_do_not_push_out_popular_ones():
    engine = line(2)
    for n in range(50):
        ask(engine, "a", ["x", "y", *one_timers(3, f"once{n}-")])
    assert held(engine, "a") == {"x", "y"}
    assert engine.served()["local"] == 100


def test_neighbours_split_two_contents_instead_of_both_holding_the_favourite():
    engine = line(1, 1)
    for _ in range(50):
        ask(engine, "a", "xxy")
        ask(engine, "b", "xxy")
    assert sorted([*held(engine, "a"), *held(engine, "b")]) == ["x", "y"]


def test_a_station_uses_the_disk_of_a_neighbour_that_has_no_requests():
    engine = line(1, 1)
    ask(engine, "a", "xxy" * 20)
    assert (held(engine, "a"), held(engine, "b")) == ({"x"}, {"y"})


@pytest.mark.parametrize(("down", "victim"), [((), "x"), (("b",), "y")])
def test_a_copy_that_a_neighbour_also_holds_goes_first_unless_that_neighbour_is_down(down, victim):
    engine = line(2, 1)
    ask(engine, "b", "x" * 20)
    ask(engine, "a", "xxxxxy" * 20)
    assert (held(engine, "a"), held(engine, "b")) == ({"x", "y"}, {"x"})
    engine.set_status(down)
    answers = ask(engine, "a", "xxxxxzzzz" * 30)
    assert [victims for victims in answers["evict"] if victims] == [[victim]]


def test_a_large_content_evicts_all_that_it_needs_or_nothing():
    engine = line(40)
    engine.register([Content(id="large", size=30)])
    ask(engine, "a", one_timers(40, "small") * 10)
    answers = ask(engine, "a", ["large"] * 40)
    bought = answers["cache_at"].index("a")
    assert bought > 0
    assert [len(victims) for victims in answers["evict"]] == [30 * (n == bought) for n in range(40)]
    assert engine.used()["a"] == 40


def test_a_greater_attrition_weight_outweighs_more_requests():
    engine = line(1)
    engine.register([Content(id="urgent", attrition_weight=10)])
    ask(engine, "a", ["x", "x", "urgent"] * 30 + ["x"] * 2)
    assert held(engine, "a") == {"urgent"}


def test_a_favourite_whose_requests_have_stopped_gives_way_soon():
    engine = line(1)
    ask(engine, "a", "x" * 5000)
    assert "a" in ask(engine, "a", "y" * 300)["cache_at"]


def test_where_copies_and_fills_are_free_every_miss_is_cached_and_the_favourite_stays():
    engine = line(2, bill_fills=False)
    ask(engine, "a", ["first"] + ["x"] * 50 + one_timers(5))
    assert engine.charges().total == 0
    assert held(engine, "a") == {"x", "once4"}


def test_where_fills_are_free_and_copies_cheap_it_still_costs_less_than_lru():
    scenario = replace(TAIL, caching_cost=1)
    network, trace = (
        with_capacity(random_network(scenario), zipf_trace(scenario), "25%"),
        zipf_trace(scenario),
    )
    value, lru = (cost(network.model_copy(update={"policy": p}), trace) for p in ("value", "lru-nearest"))
    assert value < 0.95 * lru


def test_a_preheated_copy_gets_time_to_be_used_but_not_for_ever():
    engine = line(20)
    ask(engine, "a", one_timers(20, "old") * 20)
    engine.preheat(["a"], ["premiere"])
    ask(engine, "a", one_timers(5, "new") * 20)
    assert {"premiere", *one_timers(5, "new")} <= held(engine, "a")
    ask(engine, "a", one_timers(25, "later") * 100)
    assert "premiere" not in held(engine, "a")


@pytest.mark.parametrize(("reported", "other"), ["xy", "yx"])
def test_reported_hits_count_as_requests(reported, other):
    engine = line(2)
    ask(engine, "a", "xy")
    engine.add_hits(["a"], [reported], [30])
    assert [victims for victims in ask(engine, "a", "z" * 5)["evict"] if victims] == [[other]]


@pytest.mark.parametrize(("old", "fresh"), ["xy", "yx"])
def test_old_hits_count_for_less_than_fresh_ones_even_if_they_are_reported_later(old, fresh):
    engine = line(3)
    for second in range(1000):  # Bursts teach it that only recent requests predict anything.
        ask(engine, "a", [f"burst{second}"] * 4, second)
    ask(engine, "a", "xy" * 8, 1000)
    assert held(engine, "a") > {"x", "y"}
    engine.add_hits(["a", "a"], [fresh, old], [5, 5], [1000, 10])
    evicted = [victim for victims in ask(engine, "a", "pq" * 12, 1000)["evict"] for victim in victims]
    assert old in evicted
    assert fresh not in evicted


def test_an_absurd_count_of_hits_is_soon_lived_down():
    engine = line(1)
    ask(engine, "a", "x")
    engine.add_hits(["a"], ["x"], [10**12])
    ask(engine, "a", "y" * 5000)
    assert held(engine, "a") == {"y"}


def test_a_renewal_keeps_the_history_of_contents_that_were_asked_for_and_forgets_the_rest():
    engine = line(1, renew=True, period_seconds=10)
    ask(engine, "a", ["x", "x", "x", "gone"] * 20, 0)
    assert ask(engine, "a", "yx", 10)["cache_at"] == [None, None]
    ask(engine, "a", "x", 20)
    assert set(engine.tables.ids) == {"x", "y"}
    assert held(engine, "a") == {"x"}


@pytest.mark.parametrize("capacity", [None, 10**6])
@pytest.mark.parametrize("scenario", [Scenario(), TAIL])
def test_with_caching_costs_and_room_to_spare_it_decides_as_the_paper_does(scenario, capacity):
    network, trace = random_network(scenario, 1), zipf_trace(scenario, 1)
    orders = []
    for policy in ("value", "potential"):
        engine = engine_for(with_disks(network, capacity, policy, free=False), trace)
        contents = engine.numbers(trace.contents)[trace.content]
        orders.append(engine.decide_numbers(trace.station, contents, trace.time).cache_at.tolist())
    assert orders[0] == orders[1]
    assert max(orders[0]) >= 0


def test_with_caching_costs_and_tight_disks_it_costs_less_than_the_paper():
    network, trace = random_network(TAIL, 1), zipf_trace(TAIL, 1)
    capacity = capacity_for(network, trace, 5)
    value, potential = (
        cost(with_disks(network, capacity, p, free=False), trace) for p in ("value", "potential")
    )
    assert value < 0.7 * potential


def test_it_costs_less_than_every_rival_even_when_hits_come_late():
    scenario = Scenario(contents=500, requests=6000, zipf=0.8, ranks="shared")
    network, trace = random_network(scenario, 2), zipf_trace(scenario, 2)
    capacity = capacity_for(network, trace, 25)
    rivals = [*rival_costs(CostMatrix(network), trace, capacity).values()]
    rivals.append(cost(with_disks(network, capacity, "lru-nearest"), trace))
    network = with_disks(network, capacity, "value")
    assert cost(network, trace) < 0.96 * min(rivals)
    assert cost_with_late_hits(network, trace, 100) < 0.96 * min(rivals)


def test_lru_has_the_misses_of_libcachesim():
    scenario = Scenario(stations=3, contents=300, requests=5000, sizes=(1, 400), zipf=0.8)
    network, trace = random_network(scenario), zipf_trace(scenario)
    for capacity in (350, 5000):  # The first is smaller than some contents.
        ours, theirs = zip(*lru_misses(network, trace, capacity), strict=True)
        assert ours == theirs
        assert 1000 < sum(misses.requests for misses in ours) < len(trace)


def test_on_disks_larger_than_a_sample_batches_restarts_and_rollbacks_change_nothing():
    scenario = Scenario(stations=4, contents=1000, requests=4000, sizes=(1, 60), zipf=0.7, ranks="shared")
    network, trace = with_disks(random_network(scenario), 1500, "value"), zipf_trace(scenario)
    stations = [network.stations[k].id for k in trace.station]
    contents = [trace.contents[c] for c in trace.content]
    whole = engine_for(network, trace)
    expected = rows(whole.decide(stations, contents, trace.time))
    assert whole.events()["evictions"] > 500

    # These engines number the contents differently, and one has no room to cache rows.
    backwards = replace(trace, contents=trace.contents[::-1], size=trace.size[::-1])
    follower, writer = engine_for(network, backwards), Engine(network, cache_bytes=1)
    writer.apply(follower.image())
    answers = []
    for part in np.array_split(np.arange(len(trace)), 37):
        batch = slice(part[0], part[-1] + 1)
        writer.begin()
        writer.decide(stations[batch], contents[batch][::-1], trace.time[batch])
        writer.rollback()
        writer.begin()
        answers += rows(writer.decide(stations[batch], contents[batch], trace.time[batch]))
        follower.apply(decode(encode(writer.changes())))
        writer.commit()
        restarted = Engine(network)
        restarted.apply(decode(encode(writer.image())))
        writer, follower = follower, restarted
    assert answers == expected
