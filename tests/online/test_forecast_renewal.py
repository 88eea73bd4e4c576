"""`forecast` on a network that renews."""

import itertools
from dataclasses import replace
from decimal import Decimal
from statistics import mean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.formats import read_topology, read_trace
from mme.model import Content, CostMatrix, Link, Network, Station
from mme.offline import solve
from mme.online import Engine
from mme.online.policies.forecast import placement
from mme.online.topology_change import with_topology
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, zipf_trace
from tests.reference import columns
from tests.strategies import workloads

UNTUNED = 700
DAY = 1000
PAPER = Scenario(requests=10_000)
TAIL = Scenario(contents=5000, requests=15_000, zipf=0.8, ranks="shared")


def renewing(network, period=DAY, **fields):
    update = {"policy": "forecast", "renew": True, "period_seconds": period}
    return network.model_copy(update=update | fields)


def line(**fields):
    # a -1- b -1- c, each 10 from the origin, where a copy costs 100.
    stations = [Station(id=k, caching_cost=100, origin_cost=10) for k in "abc"]
    links = [Link(source="a", target="b", cost=1), Link(source="b", target="c", cost=1)]
    return Engine(renewing(Network(stations=stations, links=links), period_start=0, **fields))


def play(engine, day, requests):
    """Spread the requests evenly over a day."""
    times = np.linspace(day * DAY, (day + 1) * DAY, len(requests), endpoint=False)
    return engine.decide(*columns(requests), times.tolist())


def begin(engine, day):
    engine.decide(["b"], ["opening"], [day * DAY])


def drawn(scenario, seed=UNTUNED):
    """Five periods."""
    return renewing(random_network(scenario, seed), scenario.requests / 5), zipf_trace(scenario, seed)


def orders(engine, trace, rows=slice(None)):
    stations = [engine.costs.stations[i] for i in trace.station[rows]]
    contents = [trace.contents[c] for c in trace.content[rows]]
    return engine.decide(stations, contents, trace.time[rows].tolist())["cache_at"]


def over_optimum(network, trace):
    periods = simulate(network, trace).periods[2:]
    return sum(p["online"]["total"] for p in periods) / sum(p["offline"]["total"] for p in periods)


def over_afresh(network, trace):
    """From the third period on."""
    own = sum(period["online"]["total"] for period in simulate(network, trace, compare=None).periods[2:])
    period = (trace.time - trace.time[0]) // network.period_seconds
    engine, afresh = Engine(network.model_copy(update={"renew": False})), 0
    engine.register([Content(id=c, size=size) for c, size in zip(trace.contents, trace.size, strict=True)])
    for rows in (period == number for number in np.unique(period)[2:]):
        orders(engine, trace, rows)
        afresh += engine.close_period().accounts.total().total
    return own / float(afresh)


def test_the_first_period_is_as_without_renewal():
    network, trace = drawn(TAIL)
    plain = network.model_copy(update={"renew": False})
    assert orders(Engine(network), trace, slice(3000)) == orders(Engine(plain), trace, slice(3000))


def test_a_copy_in_the_right_place_is_kept():
    engine = line()
    play(engine, 0, [("a", "x")] * 60)
    assert all(play(engine, 1, [("a", "x")] * 60)["hit"])
    assert engine.charges().total == engine.charges().planned == 100


def test_a_copy_in_the_wrong_place_moves_at_the_first_request_that_it_serves():
    engine = line()
    engine.decide(["c"], ["x"], [0])
    engine.preheat(["c"], ["x"])
    play(engine, 0, [("a", "x")] * 40)
    begin(engine, 1)
    assert engine.table("x").holders == []
    assert engine.charges().planned == 0

    answers = play(engine, 1, [("a", "x")] * 40)
    assert answers["cache_at"] == ["a"] + [None] * 39
    assert sum(answers["caching_cost"]) == 0
    assert engine.charges().planned == 100


@pytest.mark.parametrize(("hits", "holders"), [(0, []), (100, ["a"])])
def test_reported_hits_are_history(hits, holders):
    engine = line()
    engine.decide(["a"], ["x"], [0])
    engine.preheat(["a"], ["x"])
    engine.add_hits(["a"], ["x"], [hits], [DAY / 2])
    begin(engine, 1)
    assert engine.table("x").holders == holders


def test_a_copy_that_nobody_used_is_not_kept_again():
    engine = line()
    play(engine, 0, [("a", "x")] * 500)
    play(engine, 1, [("a", "y")] * 500)
    assert engine.table("x").holders == ["a"]
    begin(engine, 2)
    assert engine.table("x").holders == []


def test_a_copy_that_can_save_nothing_is_not_kept():
    engine = line()
    engine.register([Content(id="x", attrition_weight=0)])
    play(engine, 0, [("a", "x")] * 500)
    engine.preheat(["a"], ["x"])
    begin(engine, 1)
    assert engine.table("x").holders == []


@pytest.mark.parametrize("idle", [1, 10**6])
def test_nothing_is_kept_across_an_empty_period(idle):
    engine = line()
    play(engine, 0, [("a", "x")] * 500)
    begin(engine, 1 + idle)
    assert engine.charges().planned == 0
    assert ("x" in engine.tables.ids) == (idle == 1)


@pytest.mark.parametrize(("requests", "holders"), [(250, ["a"]), (499, [])])
def test_an_early_close_keeps_what_pays_in_the_rest_of_the_period(requests, holders):
    engine = line()
    engine.decide(["a"] * requests, ["x"] * requests, [2 * n for n in range(requests)])
    engine.close_period()
    assert engine.table("x").holders == holders


def test_more_contents_than_a_close_plans_keep_their_copies_too():
    engine = line()
    play(engine, 0, [("a", f"x{n}") for turn in range(90) for n in range(300) if turn < 60 + n // 10])
    begin(engine, 1)
    assert engine.charges().planned == 300 * 100


def test_history_does_not_buy_a_lost_copy_right_back():
    engine = line()
    play(engine, 0, [("a", "x"), ("b", "x")] * 30)
    begin(engine, 1)
    engine.set_status(down=engine.table("x").holders)
    assert engine.decide(["c"], ["x"], [DAY + 1])["cache_at"] == [None]


def test_a_billed_fill_counts_against_a_planned_copy():
    # The one request at c saves 100 with a copy there. That is above its price of 80, but not with the fill.
    for bill_fills, copies in ((False, 2), (True, 1)):
        stations = [Station(id=k, caching_cost=80, origin_cost=1000) for k in "ac"]
        network = Network(stations=stations, links=[Link(source="a", target="c", cost=100)])
        engine = Engine(renewing(network, period_start=0, bill_fills=bill_fills))
        for day in range(3):
            play(engine, day, [("a", "x")] * 50 + [("c", "x")] * (day == 2))
        assert len(engine.table("x").holders) == copies


def test_old_contents_fade_out_of_the_history():
    engine, sizes = line(), []
    for day in range(24):
        play(engine, day, [("abc"[n % 3], f"{day}/{int(n**0.5)}") for n in range(400)])
        sizes.append((len(engine.tables.ids), len(engine.tables.cells)))
    assert len(set(sizes[12:])) == 1
    assert "10/19" not in engine.tables.ids


def test_a_flood_of_contents_is_not_remembered_but_the_busier_ones_are():
    engine = line()
    play(engine, 0, [("a", f"once{n}") for n in range(100_001)] + [("a", "twice")] * 2)
    begin(engine, 1)
    assert "twice" in engine.tables.ids
    assert len(engine.tables.ids) < 10


def test_a_close_after_everything_was_forgotten():
    engine = line()
    for day in range(3):
        play(engine, day, [("a", f"x{n}") for n in range(50)])
        engine.forget_cold(day % 2)
    assert [period.accounts.total().total for period in engine.closed] == [500, 500]


def test_history_outlives_a_change_of_topology():
    engine = line()
    play(engine, 0, [("a", "x")] * 60)
    begin(engine, 1)
    stations = (Station(id="d", caching_cost=100, origin_cost=10), *engine.network.stations)
    network = engine.network.model_copy(update={"stations": stations})
    engine, _ = with_topology(engine, network, CostMatrix(network))
    play(engine, 1, [("a", "x")] * 5)
    begin(engine, 2)
    assert engine.table("x").holders == ["a"]


def test_batches_restarts_rollbacks_and_the_order_of_contents_change_no_decision():
    network, trace = drawn(replace(TAIL, stations=40, contents=500, requests=5000))
    engine, decided = Engine(network), []
    engine.numbers(trace.contents[::-1])
    for start in range(0, len(trace), 333):
        image, engine = engine.image(), Engine(network, cache_bytes=1)
        engine.apply(image)
        engine.begin()
        orders(engine, trace, slice(start + 500, start + 1000))
        engine.rollback()
        decided += orders(engine, trace, slice(start, start + 333))
    assert decided == orders(Engine(network), trace)


@settings(max_examples=60)
@given(workloads(), st.integers(1, 1000))
def test_a_misleading_history_leaves_the_guard_and_the_bound(workload, hits):
    network, contents, requests = workload
    engine = Engine(renewing(network, period_start=0))
    engine.register(contents)
    engine.decide([network.stations[0].id], ["opening"], [0])
    for content in {content for _, content in requests}:
        engine.add_hits([network.stations[-1].id], [content], [hits], [DAY / 2])
    for n, (station, content) in enumerate(requests):
        engine.decide([station], [content], [DAY + n])
        table = engine.table(content)
        f = dict(zip(engine.costs.stations, engine.costs.caching_costs(table.content.terms), strict=True))
        assert all(p <= 2 * f[k] for k, p in table.potentials.items())
    bill, demand = engine.charges(), engine.demand()
    optimum = solve(engine.costs, demand).charges.total
    assert bill.total - bill.planned <= Decimal(engine.guarantee(demand.busiest)) * optimum


def random_problem(stations, seed):
    rng = np.random.default_rng(seed)
    distance = CostMatrix(random_network(Scenario(stations=stations, cost_per_km=1), seed)).distance
    problem = placement.Problem(*np.zeros((placement.SCRATCH, stations)))
    problem.demand[:] = rng.exponential(100 / stations, stations)
    problem.present[:] = distance[:, -1]
    problem.price[:] = rng.uniform(2, 6, stations) * distance[0, -1]
    problem.price[0] = np.inf

    def cost(holders):
        nearest = distance[:, [*holders, -1]].min(axis=1)
        return problem.price[list(holders)].sum() + problem.demand @ nearest

    placement.place(distance, problem)
    return set(np.flatnonzero(problem.placed).tolist()), cost


@pytest.mark.parametrize("seed", range(10))
def test_no_single_move_improves_a_placement_and_it_is_near_the_best(seed):
    placed, cost = random_problem(9, seed)
    every = [set(each) for size in range(9) for each in itertools.combinations(range(1, 9), size)]
    moves = [each for each in every if len(each - placed) <= 1 and len(placed - each) <= 1]
    assert cost(placed) == pytest.approx(min(map(cost, moves)))
    assert cost(placed) <= 1.05 * min(map(cost, every))


def test_a_placement_on_a_sample_of_the_stations_gains_little_from_another_copy():
    placed, cost = random_problem(400, UNTUNED)
    assert cost(placed) <= 1.02 * min(cost(placed ^ {k}) for k in range(400))


def test_the_papers_scenario():
    assert mean(over_optimum(*drawn(PAPER, UNTUNED + run)) for run in range(5)) <= 1.03


@pytest.mark.parametrize(
    ("scenario", "most"),
    [
        (TAIL, 0.95),
        (replace(TAIL, shifts=4), 1.01),
        (replace(TAIL, shifts=12, zipf=1.2), 1.02),
        (replace(PAPER, shifts=4), 1),
        (replace(PAPER, shifts=4, cost_per_km=2), 1.01),
    ],
)
def test_history_helps_where_it_holds_and_does_no_harm_where_it_does_not(scenario, most):
    assert over_afresh(*drawn(scenario)) <= most


def test_the_public_traces(data):
    network = read_topology(data / "networks" / "melbourne-cbd.json")
    nasa, boston = (
        read_trace(data / "traces" / f"{name}.csv.gz", [station.id for station in network.stations])
        for name in ("nasa-1995-08-01", "boston-1995-01")
    )
    assert over_optimum(renewing(network, 7200), nasa) <= 1.08
    assert over_afresh(renewing(network, 86_400), boston) <= 1.01
