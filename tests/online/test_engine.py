import math

import pytest

from mme.errors import ConflictError, InvalidInputError, LimitError
from mme.model import Charges, Content, CostMatrix, Link, Network, Station
from mme.online import Engine
from mme.online.topology_change import with_topology


def ask(engine, stations, content="x"):
    return engine.decide(list(stations), [content] * len(stations))


@pytest.fixture
def engine(example):
    """b holds x, and a and c have each missed twice."""
    engine = Engine(example)
    assert ask(engine, "acac")["fetch_from"] == ["origin", "origin", "b", "b"]
    return engine


def test_the_bill_by_provider_station_and_content(engine):
    engine.register([Content(id="y", size=10, provider="acme")])
    ask(engine, "c", "y")
    accounts = engine.accounts()
    assert accounts.bill("provider") == {"default": Charges(4, 9, 15), "acme": Charges(1, 0, 60)}
    assert accounts.bill("content") == {"x": Charges(4, 9, 15), "y": Charges(1, 0, 60)}
    assert accounts.bill("station") == {"a": Charges(2, 0, 7), "b": Charges(0, 9, 0), "c": Charges(3, 0, 68)}


def test_hits_are_demand_and_change_no_potential(engine):
    before = engine.table("x")
    engine.add_hits(["b", "a", "c"], ["x"] * 3, [5, 10**12, 0])
    after = engine.table("x")
    assert (after.potentials, after.counts) == (before.potentials, before.counts)
    assert after.demand == {"a": 10**12 + 2, "b": 5, "c": 2}


def test_demand_that_would_overflow_is_refused(engine):
    with pytest.raises(LimitError, match="close this one"):
        engine.add_hits(["b"] * 10**5, ["x"] * 10**5, [10**12] * 10**5)
    assert engine.charges().requests == 4


def test_a_requested_content_cannot_change(engine):
    engine.register([Content(id="x")])
    with pytest.raises(ConflictError, match="'x' has been requested"):
        engine.register([Content(id="y", size=2), Content(id="x", size=2)])
    assert engine.tables.ids == ["x"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda e: e.decide(["a", "z"], ["y", "y"]), r"station\[1\]: unknown station 'z'"),
        (lambda e: e.decide(["a", "a"], ["y", ".."]), "row 1"),
        (lambda e: e.decide(["a"], ["y", "y"]), "equal length"),
        (lambda e: e.decide(["a"], ["y"], [math.nan]), "time"),
        (lambda e: e.decide_numbers([3], [0], [0]), "from 0 to 2"),
        (lambda e: e.decide_numbers([0], [1], [0]), "from 0 to 0"),
        (lambda e: e.add_hits(["a"], ["y"], [-1]), "count"),
        (lambda e: e.register([Content(id="y", caching_costs={"z": 1})]), "unknown station 'z'"),
        (lambda e: e.register([Content(id="y", attrition_weight=1e-30)]), "use null"),
    ],
)
def test_bad_input_changes_nothing(engine, call, cause):
    with pytest.raises(InvalidInputError, match=cause):
        call(engine)
    assert (engine.tables.ids, engine.charges()) == (["x"], Charges(4, 9, 15))


def test_a_purge_clears_the_tables_and_the_bill_stands(engine):
    assert engine.purge("x") == ["b"]
    table = engine.table("x")
    assert (table.holders, table.counts, table.potentials) == ([], {}, {})
    assert ask(engine, "aca")["cache_at"] == [None, None, "b"]
    assert engine.charges() == Charges(7, 18, 28)
    assert engine.guarantee(7) is None


def test_a_brief_outage_buys_no_copy_on_old_demand(engine):
    engine.set_status(down={"b"})
    answers = ask(engine, "ab")
    assert (answers["fetch_from"], answers["cache_at"]) == (["origin"] * 2, [None] * 2)
    engine.set_status(down=())
    assert ask(engine, "ab")["fetch_from"] == ["b", "b"]
    assert engine.table("x").counts == {"a": 2, "b": 1}


def test_a_station_that_is_down_is_not_chosen(example):
    engine = Engine(example)
    engine.set_status(down={"b"})
    assert ask(engine, "aca")["cache_at"] == [None, None, "c"]


def test_an_overdue_station_waits_for_a_request_that_it_would_serve():
    # a and far are islands; a cannot cache, and b is its neighbour at cost 0.
    network = Network(
        stations=[
            Station(id="a", caching_cost=None, origin_cost=6),
            Station(id="b", caching_cost=9),
            Station(id="far", caching_cost=None, origin_cost=6),
        ],
        links=[Link(source="a", target="b", cost=0)],
    )
    engine = Engine(network)
    engine.set_status(down={"b"})
    ask(engine, "aaa")
    engine.set_status(down=())
    assert engine.table("x").potentials == {"b": 18}
    assert ask(engine, ["far", "a"])["cache_at"] == [None, "b"]


def test_a_wiped_station_loses_its_copies(engine):
    assert engine.set_status(down=(), wiped={"b"}) == [("b", "x")]
    assert (engine.table("x").holders, engine.table("x").counts) == ([], {})
    assert engine.charges() == Charges(4, 9, 15)


def test_a_change_of_topology_keeps_copies_counts_and_money(engine):
    network = Network(
        stations=[Station(id="b", caching_cost=1000, origin_cost=6), Station(id="a", caching_cost=14)],
        links=[Link(source="a", target="b", cost=0.25)],
    )
    changed, dropped = with_topology(engine, network, CostMatrix(network))
    table = changed.table("x")
    assert (dropped, table.holders, table.counts, table.potentials) == ([], ["b"], {"a": 2}, {"a": 0.5})
    for by in ("provider", "station", "content"):
        assert changed.accounts().bill(by) == engine.accounts().bill(by)
    ask(changed, "a")
    assert changed.charges() == changed.table("x").charges == Charges(5, 9, 15.25)
    assert changed.guarantee(5) is None


def test_a_copy_does_not_survive_where_caching_ends_or_the_station_is_new(engine, example):
    stations = [s.model_copy(update={"caching_cost": None}) for s in example.stations]
    network = example.model_copy(update={"stations": stations})
    assert with_topology(engine, network, CostMatrix(network))[1] == [("b", "x")]
    assert with_topology(engine, example, engine.costs, renewed={"b"})[1] == [("b", "x")]


def test_a_new_period_keeps_only_the_terms(engine):
    engine.register([Content(id="y", size=2)])
    dropped = engine.close_period().dropped.copies()
    assert (dropped, engine.charges(), engine.tables.ids) == ([("b", "x")], Charges(), ["y"])
    assert ask(engine, "a", "y")["attrition_cost"] == [12]


def test_time_never_runs_backwards(example):
    engine = Engine(example)
    engine.decide(["a"] * 3, ["x"] * 3, [10, 30, 20])
    assert (engine.tables.head["start"], engine.tables.head["now"]) == (10, 30)
