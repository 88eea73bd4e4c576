import itertools
import json
import re
import uuid

import pytest

from mme_client import Client, Retry
from mme_loadgen.replay import Pace, Target, replay
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import Scenario, random_network, zipf_trace
from tests.client.proxy import CUT, DROP, proxy_to, refusing_url

SMALL = ("--stations", 5, "--requests", 120, "--seed", 3)


@pytest.fixture
def name():
    return f"replay/{uuid.uuid4()}"


@pytest.fixture
def client(url):
    with Client(url) as client:
        yield client


@pytest.mark.parametrize("command", ["simulate", "replay"])
@pytest.mark.parametrize(
    ("trace", "requests", "totals"),
    [
        ("nasa-1995-08-01", 30_969, [19_911_660_856.056, 14_137_190_434.161, 26_231_155_750]),
        ("boston-1995-01", 65_831, [16_393_193_858.210, 14_071_556_879.077, 16_415_725_600]),
    ],
)
def test_the_public_traces_give_their_known_totals(loadgen, url, data, command, trace, requests, totals):
    files = "--topology", data / "networks/melbourne-cbd.json", "--trace", data / f"traces/{trace}.csv.gz"
    result = loadgen(command, *files, *["--url", url] * (command == "replay"), "--json").json()
    assert (result["requests"], result["offline"]["status"]) == (requests, "optimal")
    found = [result[part]["total"] for part in ("online", "offline", "non_collaborative")]
    assert found == pytest.approx(totals, rel=0, abs=0.001)


@pytest.mark.parametrize(("batch", "calls"), [((), 1), (("--batch", 1), 120), (("--batch", 50), 3)])
def test_a_replay_equals_a_simulation(loadgen, url, batch, calls):
    expected = loadgen("simulate", *SMALL, "--json").json()
    ran = loadgen("replay", "--url", url, *SMALL, *batch, "--json")
    result = ran.json()
    assert result.pop("load")["calls"] == calls
    assert f"Created network {result.pop('network')!r}" in ran.err
    assert result | {"seconds": 0} == expected | {"seconds": 0}


@pytest.mark.parametrize(
    ("options", "batch"),
    [
        ("--capacity 40 --bill-fills --policy lru-nearest", 1),
        ("--renew --period 10", 50),
        ("--renew --period 50 --capacity 150% --bill-fills --warm-up 25% --no-compare", 7),
        ("--warm-up 7", 1000),
    ],
)
def test_so_it_does_with_periods_capacities_and_a_warm_up(loadgen, url, options, batch):
    workload = (*SMALL, "--contents", 6, "--caching-cost", 20, *options.split(), "--json")
    expected = loadgen("simulate", *workload).json()
    result = loadgen("replay", "--url", url, "--batch", batch, *workload).json()
    assert expected["fills"] > 0
    assert {key: result[key] for key in expected} | {"seconds": 0} == expected | {"seconds": 0}


def test_periods_cannot_be_compared_if_calls_overtake_each_other(loadgen, url):
    ran = loadgen("replay", "--url", url, "--renew", "--period", 10, "--connections", 2)
    assert (ran.status, "use one connection" in ran.err) == (2, True)


def test_without_a_comparison_there_are_three_fields(loadgen, url, files):
    result = loadgen("replay", "--url", url, *files, "--no-compare", "--json").json()
    assert result.pop("seconds") > 0
    assert result == {"requests": 10, "online": {"total": 80, "caching": 38, "attrition": 42}}


@pytest.mark.parametrize(("pace", "connections"), [(("--connections", 8), 8), (("--rate", 2000), 256)])
def test_a_load_test_sends_every_request_once(loadgen, url, pace, connections):
    result = loadgen("replay", "--url", url, *SMALL, *pace, "--no-compare", "--json").json()
    assert (result["requests"], result["load"]["calls"], result["load"]["connections"]) == (
        120,
        120,
        connections,
    )
    assert re.search(
        r"Latency +p50 .* p99 ", loadgen("replay", "--url", url, *SMALL, *pace, "--no-compare").out
    )


@pytest.mark.parametrize("batch", [1, 7])
def test_lost_replies_change_no_result(url, batch):
    scenario = Scenario(stations=4, contents=5, requests=60)
    network, trace = random_network(scenario), zipf_trace(scenario)
    faults = itertools.cycle([DROP, None, CUT, (503, {}, b""), None])
    with proxy_to(url) as proxy:
        proxy.fault = lambda seen: next(faults)
        result = replay(
            Target(proxy.url, retry=Retry(backoff=0)), network, trace, pace=Pace(batch=batch), compare=None
        )
    expected = simulate(network, trace, compare=None)
    assert (result.requests, result.online, result.served) == (60, expected.online, expected.served)
    times = [json.loads(seen.body)["time"] for seen in proxy.seen if "/requests" in seen.target]
    assert len(times) > 2 * result.load["calls"]
    assert times == sorted(times)


def test_a_network_is_continued_where_it_stood(loadgen, url, client, name, files):
    header, *rows = files[3].read_text().splitlines()
    for part, topology in ((rows[:4], files[:2]), (rows[4:7], files[:2]), (rows[7:], ())):
        files[3].write_text("\n".join([header, *part]))
        ran = loadgen("replay", "--url", url, "--network", name, *topology, *files[2:], "--json")
    result = ran.json()
    assert "Continuing network" in ran.err
    assert (result["requests"], result["online"]["total"], result["offline"]["total"]) == (10, 80, 36)
    assert result["served"] == {"local": 3, "neighbour": 0, "origin": 0}
    assert client.network(name).network["period_seconds"] == 3


def test_contents_keep_the_terms_that_the_network_has(loadgen, url, client, name, files, example):
    client.put_network(name, example.model_dump())
    client.register(name, [{"id": "v", "size": 3, "provider": "acme"}])
    ran = loadgen("replay", "--url", url, "--network", name, *files, "--no-compare")
    assert "other sizes than the trace for 1 of the contents" in ran.err
    assert [(row["id"], row["total"]) for row in client.costs_by(name, "provider")] == [("acme", 120)]


def test_options_for_a_random_network_are_not_ignored_in_silence(loadgen, url, client, name, example):
    client.put_network(name, example.model_dump())
    command = "replay", "--url", url, "--network", name, "--requests", 5, "--contents", 1, "--no-compare"
    assert "have no effect" in loadgen(*command, "--caching-cost", 3).err
    assert "have no effect" not in loadgen(*command, "--seed", 3).err
    assert client.costs(name)["requests"] == 10


def test_a_network_is_never_replaced(loadgen, url, client, name, files, example):
    before = client.put_network(name, example.model_dump() | {"links": []})
    for options, part in (
        (files, "links"),
        (("--policy", "local"), "policy"),
        (("--stations", 4), "stations"),
    ):
        ran = loadgen("replay", "--url", url, "--network", name, *options)
        assert ran.status == 2
        assert re.fullmatch(f"mme-loadgen: .*{part}.*\n", ran.err)
    assert (client.network(name).etag, client.costs(name)["requests"]) == (before.etag, 0)


def test_a_guarded_controller_with_small_limits(loadgen, serve):
    url = serve("--max-batch-rows", "6", env={"MME_TOKEN": "secret"}).url
    refused = loadgen("replay", "--url", url, *SMALL)
    assert refused.status == 2
    assert re.fullmatch("mme-loadgen: 401 .*token.*\n", refused.err)
    command = "replay", "--url", url, "--token", "secret", *SMALL, "--no-compare", "--json"
    expected = loadgen("simulate", *SMALL, "--no-compare", "--json").json()
    assert loadgen(*command, "--batch", 6).json()["online"] == expected["online"]
    assert "--max-batch-rows" in loadgen(*command).err


def test_a_wrong_url_gets_one_line(loadgen, url):
    with refusing_url() as nowhere:
        for wrong, cause in ((nowhere, "no reply from"), ("localhost", "is not like"), (f"{url}/v2", "404")):
            ran = loadgen("replay", "--url", wrong, "--json")
            assert (ran.status, ran.out) == (2, "")
            assert re.fullmatch(f"mme-loadgen: .*{cause}.*\n", ran.err)
