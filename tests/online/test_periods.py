"""Periods that renew, on the example network:   a --1-- b --2-- c,  f = 14, 9, 10,  the origin costs 6."""

import time

import pytest
from pydantic import ValidationError

from mme.errors import ConflictError, InvalidInputError, NotFoundError
from mme.model import Charges, Content, CostMatrix, Network
from mme.online import Engine
from mme.online.periods.summing_bills import Accounts
from mme.online.topology_change import with_topology
from mme.service.storage.codec import decode, encode


def renewing(network, **fields):
    return Engine(network.model_copy(update={"renew": True, "period_seconds": 100.0} | fields))


def ask(engine, stations, when, content="x"):
    times = None if when is None else [when] * len(stations)
    return engine.decide(list(stations), [content] * len(stations), times)


def bounds(engine):
    return [(period.period, period.start, period.end) for period in engine.closed]


def test_renewal_needs_a_period(example):
    with pytest.raises(ValidationError, match="period_seconds: a network with `renew` needs it"):
        Network.model_validate(example.model_dump() | {"renew": True})


def test_a_request_at_the_end_closes_the_period_in_the_middle_of_a_batch(example):
    engine = renewing(example)
    answers = engine.decide(list("acaaaaaaa"), ["x"] * 9, [7, 8, 9, 10, 11, 106.9, 107, 50, 108])
    assert answers["cache_at"] == [None, None, "b", *[None] * 6]
    assert answers["fetch_from"][-3:] == ["b"] * 3
    assert bounds(engine) == [(1, 7, 107)]
    assert engine.closed[0].accounts.total() == Charges(6, 9, 16)
    assert (engine.period, engine.period_bounds) == (2, (107, 207))
    assert engine.charges() == Charges(3, 9, 3, planned=9)


@pytest.mark.parametrize(("later", "kept"), [("", []), ("aa", []), ("aaa", ["b"]), ("bcb", ["b"])])
def test_a_copy_is_kept_if_it_saved_half_as_much_again_as_its_price_after_it_was_bought(example, later, kept):
    engine = renewing(example)
    ask(engine, "aca" + later, 0)
    ask(engine, "a", 100, "other")
    assert [k for k, used in engine.used().items() if used] == kept
    assert engine.closed[0].dropped.copies() == ([] if kept else [("b", "x")])


def test_hits_keep_a_copy_and_move_the_clock(example):
    engine = renewing(example)
    ask(engine, "aca", 0)
    engine.add_hits(["b", "b"], ["x", "x"], [3, 1], [99, 100])
    assert engine.closed[0].accounts.total().requests == 6
    assert engine.charges() == Charges(1, 9, 0, planned=9)


def test_a_copy_at_a_station_that_is_down_is_not_paid_for_again(example):
    engine = renewing(example)
    ask(engine, "acaaaaa", 0)
    engine.set_status(down={"b"})
    assert engine.close_period().dropped.copies() == [("b", "x")]


def test_a_gap_makes_no_empty_bills_and_keeps_the_schedule(example):
    engine = renewing(example, period_start=30.0)
    ask(engine, "acaaaa", 1050)
    assert ask(engine, "a", 99_999)["fetch_from"] == ["origin"]
    assert (bounds(engine), engine.period_bounds) == ([(1, 1030, 1130)], (99_930, 100_030))


def test_ends_are_exact_decimals(example):
    engine = renewing(example, period_seconds=0.1)
    engine.decide(["a"] * 4, ["x"] * 4, [0, 0.1, 0.2, 0.3])
    assert bounds(engine) == [(1, 0, 0.1), (2, 0.1, 0.2), (3, 0.2, 0.3)]


def test_an_early_close_keeps_the_schedule(example):
    engine = renewing(example)
    ask(engine, "aca", 0)
    ask(engine, "aaa", 40)
    engine.close_period()
    assert (bounds(engine), engine.period_bounds) == ([(1, 0, 40)], (40, 100))
    assert engine.table("x").holders == ["b"]


def test_an_idle_network_closes_on_the_clock_unless_requests_bring_times(example):
    live, replayed = renewing(example), renewing(example)
    ask(live, "acaaaa", None)
    ask(replayed, "acaaa", 0)
    start = live.period_bounds[0]
    assert not live.is_due(start + 99)
    assert live.is_due(start + 101)
    assert not replayed.is_due(start + 101)
    for periods in range(1, 6):
        live.advance(start + 100 * periods + 1)
        replayed.advance(start + 100 * periods + 1)
    assert [period.accounts.total() for period in live.closed] == [Charges(6, 9, 16), Charges(0, 9, 0, 9)]
    assert not live.is_due(start + 10**6)
    assert not replayed.closed


def test_only_a_renewing_network_refuses_a_time_far_ahead(example):
    Engine(example).check_times([time.time() + 10**6])
    renewing(example).check_times([time.time() + 86_000])
    with pytest.raises(InvalidInputError, match="more than a day ahead"):
        renewing(example).check_times([0, time.time() + 87_000])


def test_a_network_that_starts_to_renew_ends_its_period_on_the_new_schedule(example):
    engine = Engine(example)
    engine.decide(["a", "a"], ["x", "x"], [10, 250])
    network = renewing(example, period_start=0.0).network
    assert with_topology(engine, network, CostMatrix(network))[0].period_bounds == (10, 300)


def test_terms_are_forgotten_when_the_bill_no_longer_needs_them(example):
    engine = renewing(example)
    engine.register([Content(id=name, size=2) for name in ("x", "y", "z")])
    ask(engine, "a", 0)
    engine.purge("x", forget=True)
    engine.purge("y", forget=True)
    assert [engine.table(name).content.size for name in "xyz"] == [2, 1, 2]
    with pytest.raises(ConflictError, match="'x' has been requested"):
        engine.register([Content(id="x", size=3)])
    assert engine.close_period().accounts.total().total == 12
    assert engine.tables.ids == ["z"]


def test_forgetting_takes_the_coldest_without_copies_and_keeps_their_money(example):
    engine = Engine(example)
    engine.register([Content(id="cold", size=0.1, provider="acme"), Content(id="hot", attrition_weight=0.1)])
    ask(engine, "aca", 0, "held")
    ask(engine, "a", 0, "old")
    ask(engine, "c", 0, "cold")
    ask(engine, "aaaaaa", 0, "hot")
    ask(engine, "a", 0, "new")
    before = engine.accounts()
    assert engine.forget_cold(0.4) == 2
    after = engine.accounts()
    assert [after.bill(by) == before.bill(by) for by in ("provider", "station")] == [True, True]
    assert list(engine.demand().contents) == ["hot", "held", "new"]
    assert (after.forgotten.requests, float(after.forgotten.total)) == (2, 6.6)
    assert engine.table("cold").content.provider == "acme"
    with pytest.raises(NotFoundError):
        engine.table("old")


def test_a_closed_periods_accounts_can_be_stored(example):
    engine = renewing(example, bill_fills=True)
    engine.register([Content(id="x", size=0.3, provider="acme")])
    engine.preheat(["c"], ["y"])
    ask(engine, "acaaa", 0)
    accounts = engine.close_period().accounts
    loaded = Accounts.from_image(decode(encode(accounts.image())), engine.costs)
    assert all(loaded.bill(by) == accounts.bill(by) for by in ("provider", "station", "content"))
    assert loaded.demand().count.tolist() == [4, 1]


def test_a_time_in_milliseconds_does_not_outlive_a_change_to_renewal(example):
    engine = Engine(example)
    ask(engine, "a", time.time() * 1000)
    network = renewing(example).network
    assert with_topology(engine, network, CostMatrix(network))[0].period_bounds[1] < time.time() + 101


@pytest.mark.parametrize(("age", "follows_the_clock"), [(None, True), (1, True), (10**8, False)])
def test_hits_on_preheated_copies_begin_the_first_period(example, age, follows_the_clock):
    engine = renewing(example)
    engine.preheat(["a"], ["x"])
    engine.add_hits(["a"], ["x"], [1], None if age is None else [time.time() - age])
    assert engine.period_bounds[0] is not None
    assert engine.is_due(time.time() + 101) == follows_the_clock
