"""Periods, capacities, the warm-up and the traffic figures, in `simulate` and `policies`."""

import re
from dataclasses import replace

import numpy as np
import pytest

from mme.formats import Trace
from mme.model import Content, CostMatrix
from mme.online import Engine
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, with_capacity, zipf_trace

SCENARIO = Scenario(stations=4, contents=40, requests=600, ranks="shared")


def trace_of(*requests, sizes):
    """From requests such as "ax": station a asks for the content x. They come one a second."""
    station = np.array(["abc".index(request[0]) for request in requests], np.int32)
    content = np.array([list(sizes).index(request[1]) for request in requests], np.int32)
    return Trace(
        station, content, np.arange(len(requests), dtype=float), list(sizes), np.array([*sizes.values()])
    )


def part_of(trace, rows):
    return replace(trace, station=trace.station[rows], content=trace.content[rows], time=trace.time[rows])


def test_the_traffic_of_a_worked_example(example):
    # a --1-- b --2-- c, each with room for x or for y, but not for both.
    # ax fills from the origin, ax hits, bx fills from a, ay evicts x, and z is too large for c.
    trace = trace_of("ax", "ax", "bx", "ay", "cz", sizes={"x": 2.0, "y": 3.0, "z": 11.0})
    network = with_capacity(example, trace, 4).model_copy(
        update={"policy": "lru-nearest", "bill_fills": True}
    )
    result = simulate(network, trace, compare=None)
    assert result.traffic == {
        "hit_ratio": {"local": 1 / 5, "anywhere": 2 / 5},
        "byte_hit_ratio": {"local": 2 / 20, "anywhere": 4 / 20},
        "origin_traffic": 2 + 3 + 11,
        "fills": 3,
        "fill_traffic": 2 + 2 + 3,
        "evictions": 1,
    }
    assert result.online["fills"] == 2 * 6 + 2 * 1 + 3 * 6
    late = simulate(network, trace, compare=None, warm_up=4)
    assert (late.requests, late.online["total"], late.served["origin"]) == (1, 66, 1)
    assert (late.traffic["origin_traffic"], late.traffic["fills"], late.traffic["evictions"]) == (11, 0, 0)


def test_the_warm_up_is_left_out_on_every_side():
    network, trace = random_network(SCENARIO), zipf_trace(SCENARIO)
    whole, first = (simulate(network, part_of(trace, slice(rows)), compare=None) for rows in (600, 150))
    late = simulate(network, trace, warm_up=0.25)
    assert (late.requests, late.as_json()["warm_up"], late.comparison["guarantee"]) == (450, 150, None)
    assert late.online["total"] == pytest.approx(whole.online["total"] - first.online["total"], rel=1e-12)
    assert (
        late.comparison["offline"]
        == simulate(network, part_of(trace, slice(150, None))).comparison["offline"]
    )


def test_each_period_has_the_engines_bill_and_its_own_optimum():
    plain, trace = random_network(SCENARIO), zipf_trace(SCENARIO)
    trace.time[400:] += 1000  # Periods without a request get no number.
    network = plain.model_copy(update={"renew": True, "period_seconds": 200})
    engine = Engine(network)
    engine.register(
        [Content(id=name, size=size) for name, size in zip(trace.contents, trace.size, strict=True)]
    )
    engine.decide_numbers(trace.station, engine.numbers(trace.contents)[trace.content], trace.time)
    bills = [*(closed.accounts.total() for closed in engine.take_closed()), engine.charges()]

    document = simulate(network, trace).as_json()
    periods = document["periods"]
    assert [(period["period"], period["requests"]) for period in periods] == [(1, 200), (2, 200), (3, 200)]
    for number, (period, bill) in enumerate(zip(periods, bills, strict=True)):
        assert period["online"] == bill.as_json() | {"planned": float(bill.planned)}
        alone = simulate(plain, part_of(trace, slice(200 * number, 200 * number + 200)))
        assert period["offline"] == alone.comparison["offline"]
    assert periods[1]["online"]["planned"] > 0
    for side in ("online", "offline"):
        assert document[side]["total"] == pytest.approx(sum(period[side]["total"] for period in periods))
    assert sum(document["served"].values()) == document["requests"] == 600
    assert simulate(network, trace, warm_up=200).periods == periods[1:]
    assert [period["requests"] for period in simulate(network, trace, warm_up=250).periods] == [150, 200]


def test_a_percentage_is_split_over_the_stations(example):
    trace = trace_of("ax", "ax", "by", sizes={"x": 100.0, "y": 200.0, "z": 999.0})
    assert {station.capacity for station in with_capacity(example, trace, "5%").stations} == {5}
    assert {station.capacity for station in with_capacity(example, trace, "2kB").stations} == {2000}


def test_shared_costs_do_not_hide_a_capacity():
    network, trace = random_network(SCENARIO), zipf_trace(SCENARIO)
    small = with_capacity(network, trace, 20)
    assert simulate(small, trace, costs=CostMatrix(network)).comparison == simulate(small, trace).comparison


def test_policies_against_capacity(loadgen, tmp_path):
    workload = ("--stations=3", "--contents=30", "--requests=300", "--bill-fills", "--warm-up=10%")
    options = (*workload, "--policy=lru", "--policy=potential", "--capacity=50%,20")
    rows = loadgen("policies", *options, "--json", "--plot", tmp_path / "cost.svg").json()["capacities"]
    assert [row["capacity"] for row in rows] == ["20", "50%"]
    alone = loadgen("simulate", *workload, "--policy=lru", "--capacity=50%", "--json").json()
    assert {key: (rows[1] | rows[1]["policies"][0])[key] for key in alone} | {"seconds": 0} == alone | {
        "seconds": 0
    }
    assert rows[0]["offline"]["total"] > rows[1]["offline"]["total"]
    assert "best fixed placement" in (tmp_path / "cost.svg").read_text()
    out = loadgen("policies", *options).out
    assert "270 requests at 3 stations, capacity 20 (20 a station)" in out
    assert len(re.findall(r"^lru +[\d.]+% ", out, re.MULTILINE)) == 2


def test_the_table_lists_the_periods(loadgen):
    out = loadgen("simulate", "--renew", "--period", 500).out
    assert re.findall(r"^(\d) .* 500$", out, re.MULTILINE) == list("1234")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate --renew", "--renew needs --period"),
        ("simulate --capacity -5", "--capacity: '-5' is not a capacity"),
        ("simulate --capacity nan", "--capacity: 'nan' is not a capacity"),
        ("simulate --capacity 1%,2%", "only `mme-loadgen policies` takes a list"),
        ("simulate --warm-up 100%", "--warm-up: '100%' is neither"),
        ("simulate --warm-up 2.5", "2.5 is neither a share"),
        ("simulate --warm-up 2000", "leave nothing of a trace of 2,000"),
        ("policies --plot cost.png", "--plot needs --capacity"),
        ("policies --capacity 5% --plot cost.txt", "must end in .png, .svg or .pdf"),
        ("policies --capacity 5% --plot missing/cost.png", "no such folder"),
    ],
)
def test_a_mistake_gets_one_line(loadgen, arguments, cause):
    ran = loadgen(*arguments.split())
    assert (ran.status, ran.out) == (2, "")
    assert re.fullmatch(f"mme-loadgen: .*{re.escape(cause)}.*\n", ran.err)
