import re
import subprocess
import sys

import pytest

from mme_loadgen.cli.tables import print_result
from mme_loadgen.results import Result
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, zipf_trace


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_the_table_of_the_worked_example(loadgen, files):
    ran = loadgen("simulate", *files)
    assert {
        "10 requests at 3 stations, policy potential",
        "Online 80.000 38.000 42.000",
        "Optimum 36.000 20.000 16.000",
        "Non-collaborative 56.000 20.000 36.000",
        "Ratio 2.222 × the optimum",
        "Guarantee at most 15.838 × the optimum",
        "Served 30.0% locally, 50.0% by a neighbour, 20.0% by the origin",
    } <= set(words(ran.out))
    assert "Deciding requests: 10 of 10" in ran.err


def test_an_unproven_plan_is_not_called_the_optimum(example, capsys):
    plan = {"total": 20, "caching": 10, "attrition": 10}
    online = plan | {"total": 40}
    comparison = {
        "offline": plan | {"lower_bound": 16, "status": "time_limit"},
        "non_collaborative": plan,
        "ratio_bounds": [2, 2.5],
        "guarantee": None,
    }
    print_result(example, Result(10, online, 1, {}, comparison))
    assert {
        "Best plan found 20.000 10.000 10.000",
        "Ratio 2.000 to 2.500 × the optimum",
        "Lower bound 16.000; the search stopped at the time limit",
        "Guarantee does not apply",
    } <= set(words(capsys.readouterr().out))


def test_a_free_origin_has_no_ratio(loadgen):
    assert "Ratio none: the optimum costs nothing" in words(loadgen("simulate", "--origin-cost", 0).out)


def test_every_option_reaches_the_workload(loadgen):
    options = {"stations": 7, "side": 90, "radius": 30, "cost_per_km": 0.3, "origin_cost": 40}
    options |= {"caching_cost": 120, "spread": 0.2, "contents": 9, "requests": 700, "zipf": 0.7}
    options |= {"ranks": "shared", "shifts": 2, "crowds": 3, "crowd_length": 0.2, "crowd_share": 0.3}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    document = loadgen("simulate", *flags, "--sizes", 2, 5, "--seed", 4, "--no-compare", "--json").json()
    scenario = Scenario(**options, sizes=(2, 5))
    expected = simulate(random_network(scenario, 4), zipf_trace(scenario, 4), compare=None)
    assert document == {"requests": 700, "online": expected.online, "seconds": document["seconds"]}


def test_zipf_traffic_fits_a_topology_file(loadgen, files):
    assert loadgen("simulate", *files[:2], "--no-compare", "--json").json()["requests"] == 3 * 200


def test_the_time_limit_reaches_the_solver(loadgen):
    offline = loadgen("simulate", "--stations", 40, "--time-limit", 0, "--json").json()["offline"]
    assert offline["status"] == "time_limit"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--topology t --stations 3", "--stations is for a random network"),
        ("--trace t --zipf 1", "--zipf is for Zipf traffic"),
        ("--crowd-share 0.1", "--crowd-share needs --crowds"),
        ("--neighbours 2", "--neighbours needs --topology"),
        ("--no-compare --gap 0.1", "--gap is for the comparison"),
        ("--topology - --trace -", "cannot both be standard input"),
        ("--trace missing.csv", "missing.csv"),
        ("--policy nonesuch", "unknown policy 'nonesuch'"),
        ("--period 0", "--period"),
        ("--time-limit nan", "--time-limit"),
        ("--stations 0", "stations must be from 1"),
        ("--seed -1", "--seed must be"),
        ("--stations 10001", "10,001 is above the limit of 10,000 (--max-stations)"),
        ("--max-stations 9", "10 is above the limit of 9"),
        ("--stations 9000", "take a smaller radius"),
    ],
)
def test_a_mistake_gets_one_line(loadgen, arguments, cause):
    ran = loadgen("simulate", *arguments.split())
    assert (ran.status, ran.out) == (2, "")
    assert re.fullmatch(f"mme-loadgen: .*{re.escape(cause)}.*\n", ran.err)


def test_a_trace_for_another_network_is_told_the_stations_of_this_one(loadgen, files):
    assert "'a' is not in the network, which has 's1', 's2' and so on" in loadgen("simulate", *files[2:]).err


def test_a_lack_of_memory_gets_one_line(loadgen, monkeypatch):
    monkeypatch.setattr("mme_loadgen.workloads.zipf_trace", lambda *_: bytearray(2**60))
    assert loadgen("simulate") == (2, "", "mme-loadgen: out of memory\n")


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "mme_loadgen", "replay", "--help"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--zipf" in ran.stdout
    assert not re.search(r"\| +(numpy|numba|scipy|aiohttp)$", ran.stderr, re.MULTILINE)
