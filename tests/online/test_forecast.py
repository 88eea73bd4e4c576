from dataclasses import replace
from decimal import Decimal
from statistics import mean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError
from mme.formats import read_topology, read_trace
from mme.model import CostMatrix, Link, Network, Station
from mme.offline import solve
from mme.online import Engine
from mme.online.topology_change import with_topology
from mme_loadgen.adversary import adversary_network, adversary_trace
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, with_period, zipf_trace
from tests.reference import columns
from tests.strategies import workloads

TAIL = Scenario(contents=30_000, requests=10_000, zipf=0.8, ranks="shared")
UNTUNED = 700  # no seed from here to 999 was used to tune the policy


def forecasting(network, period=None):
    return network.model_copy(update={"policy": "forecast", "period_seconds": period})


def drawn(scenario, seed=UNTUNED):
    return random_network(scenario, seed), zipf_trace(scenario, seed)


def orders(engine, trace, rows=slice(None)):
    contents = engine.numbers([trace.contents[c] for c in trace.content[rows].tolist()])
    return engine.decide_numbers(trace.station[rows], contents, trace.time[rows]).cache_at.tolist()


def over_potential(network, trace, period=None):
    own, base = (simulate(each, trace, compare=None) for each in (forecasting(network, period), network))
    return own.online["total"] / base.online["total"]


def alone(period):
    return Engine(forecasting(Network(stations=[Station(id="a", caching_cost=8, origin_cost=1)]), period))


@settings(max_examples=200)
@given(workloads(), st.sampled_from([0.5, 5, 20, 60, 1e9]), st.sampled_from([0, 1]))
def test_the_guard_holds_at_every_step_and_so_does_the_bound(workload, period, gap):
    network, contents, requests = workload
    engine = Engine(forecasting(network, period))
    engine.register(contents)
    tables = engine.tables
    for n, (station, content) in enumerate(requests):
        number = engine.numbers([content])[0]
        before, terms = engine.table(content), tables.terms(number)
        f = dict(zip(engine.costs.stations, engine.costs.caching_costs(terms), strict=True))
        answer = engine.decide([station], [content], [n * gap])
        assert all(p <= 2 * f[k] for k, p in engine.table(content).potentials.items())
        if w := answer["cache_at"][0]:
            distance = engine.costs.distance[engine.costs.index[station]].tolist()
            was, now = (distance[engine.costs.sources.index(k)] for k in (before.sources[station], w))
            saving = (was - now) * engine.costs.unit * terms.attrition_weight
            assert saving > 0
            assert before.potentials.get(w, 0) + saving >= f[w] / 4
    demand = engine.demand()
    optimum = solve(engine.costs, demand).charges.total
    assert optimum <= engine.charges().total <= Decimal(engine.guarantee(demand.busiest)) * optimum


@pytest.mark.parametrize("height", [2, 3, 4, 5])
@pytest.mark.parametrize("period", [None, 3, 1e9])
def test_the_adversary_stays_within_the_guarantee(height, period):
    network = forecasting(adversary_network(height), period)
    for seed in range(3):
        comparison = simulate(network, adversary_trace(height, seed)).comparison
        assert 1 < comparison["ratio"] <= comparison["guarantee"]


def test_a_distant_origin_justifies_no_dear_copy():
    # A quarter of the dear price is reached at once, and endless demand is expected there.
    network = Network(
        stations=[Station(id="dear", caching_cost=10**6, origin_cost=10**9), Station(id="b", caching_cost=1)],
        links=[Link(source="dear", target="b", cost=10**5)],
    )
    assert Engine(forecasting(network, 1e9)).decide(["dear"], ["x"], [0])["cache_at"] == ["b"]


def test_the_guarantee(example):
    assert Engine(forecasting(example, 1)).guarantee(7) == pytest.approx(10 * 3 + 8)


def test_it_needs_a_period(example):
    with pytest.raises(InvalidInputError, match="period_seconds"):
        Engine(forecasting(example))


def test_with_endless_demand_in_sight_it_waits_only_for_a_quarter_of_the_price():
    assert alone(10**6).decide(["a"] * 3, ["x"] * 3, [0, 1, 2])["cache_at"] == [None, "a", None]


def test_with_no_time_left_it_waits_until_twice_the_price():
    engine = alone(10)
    engine.decide(["a"], ["first"], [0])
    assert engine.decide(["a"] * 20, ["x"] * 20, [10] * 20)["cache_at"].index("a") + 1 == 17


@given(workloads())
def test_past_the_horizon_it_is_algorithm_1(workload):
    network, contents, requests = workload
    answers = []
    for engine in (Engine(network), Engine(forecasting(network, 10))):
        engine.register(contents)
        engine.decide([network.stations[0].id], ["opening"], [0])
        answers.append(engine.decide(*columns(requests), [10.5] * len(requests)))
    assert answers[0] == answers[1]


@pytest.mark.parametrize("scenario", [Scenario(), replace(TAIL, shifts=2, crowds=2)])
def test_decisions_on_a_prefix_do_not_depend_on_what_follows(scenario):
    network, trace = drawn(scenario)
    network, other = with_period(forecasting(network), trace), zipf_trace(scenario, UNTUNED + 1)
    whole = orders(Engine(network), trace)
    for cut in (1, 30, len(trace) // 8):
        assert orders(Engine(network), trace, slice(cut)) == whole[:cut]
        contents = np.concatenate([trace.content[:cut], other.content[cut:] % len(trace.contents)])
        changed = orders(Engine(network), replace(trace, content=contents))
        assert (changed[:cut], changed == whole) == (whole[:cut], False)


def test_batches_evictions_hits_and_restarts_change_no_decision():
    network, trace = drawn(replace(TAIL, requests=3000))
    network = with_period(forecasting(network), trace)
    engine, decided = Engine(network), []
    for start in range(0, len(trace), 97):
        image, engine = engine.image(), Engine(network, cache_bytes=1)
        engine.apply(image)
        engine.add_hits(["s1"], [trace.contents[start % 50]], [1000])
        decided += orders(engine, trace, slice(start, start + 97))
    assert decided == orders(Engine(network), trace)


def test_it_can_take_over_in_mid_period_on_fewer_stations():
    network, trace = drawn(TAIL)
    kept = [station.model_copy(update={"origin_cost": 50}) for station in network.stations[:5]]
    smaller, bills = Network(stations=kept), []
    for successor in (smaller, forecasting(smaller, len(trace))):
        engine = Engine(network)
        orders(engine, trace, slice(2000))
        engine, _ = with_topology(engine, successor, CostMatrix(successor))
        orders(engine, replace(trace, station=trace.station % 5), slice(2000, None))
        bills.append(engine.charges().total)
    assert bills[1] < bills[0]


def test_thousands_of_stations():
    stations = [Station(id=f"s{k}", caching_cost=200, origin_cost=50) for k in range(2100)]
    network = Network(stations=stations, links=[Link(source="s0", target=s.id, cost=1) for s in stations])
    trace = zipf_trace(Scenario(stations=2100, requests=1000, ranks="shared"))
    assert over_potential(network, trace) < 0.9


def test_the_papers_scenario():
    runs = (drawn(Scenario(), seed) for seed in range(UNTUNED, UNTUNED + 100))
    assert mean(simulate(forecasting(network), trace).comparison["ratio"] for network, trace in runs) <= 1.15


@pytest.mark.parametrize("period", [1000, 4000])
def test_the_papers_scenario_with_the_wrong_period(period):
    assert max(over_potential(*drawn(Scenario(), UNTUNED + run), period) for run in range(10)) < 1


@pytest.mark.parametrize(
    "scenario",
    [
        TAIL,
        replace(TAIL, stations=1),
        replace(TAIL, stations=100),
        replace(TAIL, caching_cost=60),
        replace(TAIL, caching_cost=1000),
        replace(TAIL, ranks="station"),
        replace(TAIL, shifts=1),
        replace(TAIL, shifts=20),
        replace(TAIL, crowds=10, crowd_length=0.02),
        Scenario(shifts=3),
    ],
)
def test_it_costs_less_than_potential(scenario):
    assert max(over_potential(*drawn(scenario, UNTUNED + run)) for run in range(3)) < 1


@pytest.mark.parametrize(("scenario", "most"), [(Scenario(), 0.9), (TAIL, 1.01)])
def test_times_that_are_all_equal(scenario, most):
    network, trace = drawn(scenario)
    assert over_potential(network, replace(trace, time=np.zeros(len(trace)))) < most


def test_the_public_traces(data):
    network = read_topology(data / "networks" / "melbourne-cbd.json")
    nasa, boston = (
        read_trace(data / "traces" / f"{name}.csv.gz", [station.id for station in network.stations])
        for name in ("nasa-1995-08-01", "boston-1995-01")
    )
    assert simulate(forecasting(network), nasa).comparison["ratio"] <= 1.25
    assert over_potential(network, boston) < 1
