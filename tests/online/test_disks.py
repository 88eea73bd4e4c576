"""Capacities, fills, preheats, releases and sizes.

a --1-- b --2-- c,  f = 14, 9, 10,  the origin costs 6.
"""

import math
from collections import Counter

import pytest

from mme.errors import ConflictError, InvalidInputError
from mme.model import Charges, Content, CostMatrix
from mme.online import Engine
from mme.online.topology_change import with_topology


def finite(network, capacity, **fields):
    stations = tuple(station.model_copy(update={"capacity": capacity}) for station in network.stations)
    return network.model_copy(update={"stations": stations} | fields)


def at(engine, station, contents, times=None):
    return engine.decide([station] * len(contents), list(contents), times or [0] * len(contents))


def held(engine, station):
    return {content for content in engine.tables.ids if station in engine.table(content).holders}


def test_capacities_are_exact_decimals(example):
    engine = Engine(finite(example, 0.3, policy="lru"))
    engine.register([Content(id="x", size=0.1), Content(id="y", size=0.2), Content(id="z", size=0.25)])
    answers = at(engine, "a", "xyzw")
    assert answers["evict"] == [[], [], ["x", "y"], []]
    assert answers["cache_at"] == ["a", "a", "a", None]
    assert engine.events()["evictions"] == 2
    assert engine.used(["b", "a"]) == {"a": 0.25, "b": 0}


def test_a_late_hit_takes_its_place_by_its_time(example):
    engine = Engine(finite(example, 3, policy="lru"))
    at(engine, "a", "xyz", [1, 5, 9])
    engine.add_hits(["a", "a"], ["x", "z"], [1, 1], [7, 2])
    assert at(engine, "a", "pqr", [10] * 3)["evict"] == [["y"], ["x"], ["z"]]


def test_lru_hash_sends_every_request_through_one_station(example):
    stations = tuple(s.model_copy(update={"origin_cost": 0.5}) for s in example.stations)
    engine = Engine(finite(example.model_copy(update={"stations": stations}), 1000, policy="lru-hash"))
    contents = [str(n) for n in range(300)]
    first, second = at(engine, "a", contents), at(engine, "c", contents)
    assert first["cache_at"] == first["fetch_from"] == second["fetch_from"]
    assert set(first["fill_from"]) == {"origin"}
    assert set(second["cache_at"]) == {None}
    assert min(Counter(first["cache_at"]).values()) > 70


def test_an_eviction_ends_the_guarantee_and_the_copy_must_earn_its_price_again(example):
    engine = Engine(finite(example, 1))
    assert at(engine, "b", "xx")["cache_at"] == [None, "b"]
    assert engine.guarantee(2) is not None
    assert at(engine, "b", "yyxx")["evict"] == [[], ["x"], [], ["y"]]
    assert engine.guarantee(2) is None


def test_a_smaller_capacity_evicts_what_is_too_large_and_then_the_least_recently_used(example):
    engine = Engine(finite(example, 10, policy="lru"))
    engine.register([Content(id="B", size=5)])
    at(engine, "a", "xyzxB")
    network = finite(example, 2, policy="lru")
    assert with_topology(engine, network, CostMatrix(network))[1] == [("a", "B"), ("a", "y")]


def test_a_preheat_is_planned_with_its_fill_and_spares_its_own_rows(example):
    engine = Engine(finite(example, 2, bill_fills=True))
    assert list(engine.preheat(["a", "b", "b", "b"], ["x", "x", "y", "y"])) == [
        ("cache", "a", "x", "origin"),
        ("cache", "b", "x", "a"),
        ("cache", "b", "y", "origin"),
    ]
    assert engine.charges() == Charges(0, 45, 0, planned=45, fills=13)
    assert engine.guarantee(1) is not None
    assert list(engine.preheat(["b", "b"], ["x", "z"])) == [
        ("drop", "b", "y", None),
        ("cache", "b", "z", "origin"),
    ]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda e: e.preheat(["a", "c"], ["x", "x"]), "'c': the station is down"),
        (lambda e: e.preheat(["a", "b"], ["x", "fussy"]), "cannot cache it"),
        (lambda e: e.preheat(["a"] * 3, ["x", "y", "z"]), "do not fit in its capacity of 2"),
        (lambda e: e.preheat(["a", "q"], ["x", "x"]), "unknown station 'q'"),
        (lambda e: e.release(["a"], ["x", "y"]), "equal length"),
        (lambda e: e.report_sizes(["x", "y"], [None, -1]), r"size\[1\]"),
        (lambda e: e.report_sizes(["x"], [math.nan]), r"size\[0\]"),
    ],
)
def test_bad_input_changes_nothing(example, call, cause):
    engine = Engine(finite(example, 2))
    engine.register([Content(id="fussy", caching_costs={"b": None})])
    engine.set_status(down={"c"})
    with pytest.raises(InvalidInputError, match=cause):
        call(engine)
    assert (engine.tables.ids, engine.charges()) == (["fussy"], Charges())


def test_a_station_that_released_a_copy_is_not_chosen_until_the_next_period(example):
    engine = Engine(example)
    assert not engine.release(["b"], ["x"])
    at(engine, "b", "xx")
    assert engine.release(["a", "b"], ["x", "x"]).copies() == [("b", "x")]
    assert at(engine, "b", "xxxx")["cache_at"] == [None, None, "c", None]
    assert engine.charges().caching == 9 + 10
    engine.close_period()
    assert at(engine, "b", "xx")["cache_at"] == [None, "b"]


def test_a_measured_size_reprices_the_open_bill_once_and_then_allows_copies(example):
    engine = Engine(example.model_copy(update={"measured": True}))
    engine.register([Content(id="x", provider="acme"), Content(id="fixed", size=1)])
    assert at(engine, "b", "xxx")["cache_at"] == [None] * 3
    assert engine.charges().total == 18
    with pytest.raises(InvalidInputError, match="its size is not known yet"):
        engine.preheat(["b"], ["x"])
    engine.report_sizes(["x", "fixed"], [100, 100])
    engine.report_sizes(["x"], [500])
    assert engine.accounts().bill("provider") == {"acme": Charges(3, 0, 1800)}
    assert at(engine, "b", "x")["caching_cost"] == [900]
    with pytest.raises(ConflictError):
        engine.register([Content(id="x", provider="acme", size=7)])
    engine.close_period()
    assert [engine.table(content).content.size for content in ("x", "fixed")] == [500, 1]


def test_a_measured_size_is_dropped_after_a_period_without_its_content(example):
    engine = Engine(example.model_copy(update={"measured": True}))
    engine.report_sizes(["x", "y"], [5, 0])
    engine.close_period()
    assert at(engine, "a", "x")["attrition_cost"] == [30]
    engine.close_period()
    assert engine.tables.ids == ["x"]


@pytest.mark.parametrize("end", [lambda e: e.report_sizes(["x"], [50]), lambda e: e.close_period()])
def test_null_drops_the_copies_and_orders_none_until_a_size_or_the_end(example, end):
    engine = Engine(example)
    at(engine, "b", "xx")
    assert engine.report_sizes(["x"], [None]).copies() == [("b", "x")]
    assert set(at(engine, "b", "xxxxx")["cache_at"]) == {None}
    end(engine)
    assert sum(at(engine, "b", "xx")["caching_cost"]) == 9


class LargestFirst:
    def __init__(self, victim=None):
        self.victim = victim

    def choose(self, miss):
        return miss.station if miss.station in miss.candidates else None

    def choose_victim(self, shortage):
        assert (shortage.station, shortage.miss.content, shortage.copies) == ("a", "z", ["y", "B", "x"])
        return self.victim or max(shortage.copies, key=shortage.sizes.get)


def test_your_own_policy_can_choose_victims(example):
    engine = Engine(finite(example, 4), policy=LargestFirst())
    engine.register([Content(id="B", size=2)])
    assert at(engine, "a", "xyBxz")["evict"][-1] == ["B"]


def test_a_policy_without_that_method_evicts_the_least_recently_used(example):
    policy = type("Old", (), {"choose": LargestFirst.choose})()
    assert at(Engine(finite(example, 2), policy=policy), "a", "xyxz")["evict"][-1] == ["y"]


def test_a_victim_that_is_not_there_is_named_and_nothing_is_counted(example):
    engine = Engine(finite(example, 4), policy=LargestFirst("z"))
    engine.register([Content(id="B", size=2)])
    with pytest.raises(InvalidInputError, match="LargestFirst chose the victim 'z' at station 'a'"):
        at(engine, "a", "xyBxz")
    assert (engine.charges(), held(engine, "a")) == (Charges(), set())


def test_an_unlimited_station_takes_any_preheat_beside_a_small_one(example):
    stations = (example.stations[0].model_copy(update={"capacity": 1}), *example.stations[1:])
    engine = Engine(example.model_copy(update={"stations": stations}))
    contents = [str(n) for n in range(30)]
    engine.register([Content(id=content, size=1000) for content in contents])
    engine.preheat(["b"] * 30, contents)
    assert engine.used()["b"] == 30_000


def test_forgetting_keeps_releases_and_takes_what_must_not_be_cached_last(example):
    engine = Engine(example)
    at(engine, "b", "xxy")
    engine.release(["b"], ["x"])
    engine.report_sizes(["missing"], [None])
    assert engine.forget_cold(0.3) == 1
    assert engine.tables.ids == ["x", "missing"]
    engine.forget_cold(1)
    assert engine.tables.ids == ["x"]
