"""Two replicas on a cluster. The tests of the API pass with their calls dealt to each in turn."""

import contextlib
import itertools
import random
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from benchmarks.support.fault_audit import NETWORK, Audit
from benchmarks.support.valkey_servers import start_cluster
from mme.online import Engine
from mme_loadgen.processes import start_controller
from tests.api import (
    test_changes,
    test_copies,
    test_decisions,
    test_drains,
    test_jobs,
    test_networks,
    test_periods,
    test_proxy,
)
from tests.reference import rows
from tests.waiting import wait_until

for module in (
    test_changes,
    test_copies,
    test_decisions,
    test_drains,
    test_jobs,
    test_networks,
    test_periods,
    test_proxy,
):
    globals().update({name: test for name, test in vars(module).items() if name.startswith("test_")})
slow = test_jobs.slow
make = test_periods.make
# It counts on one controller's queue and on a restart. Its counterpart is below.
del globals()["test_jobs_queue_are_cancelled_and_say_when_they_were_cut_off"]

TURNS = {}  # a first replica's port: the ports that its calls are dealt to


@pytest.fixture(scope="module")
def cluster():
    with start_cluster() as shards:
        yield [primary for (primary,) in shards]


@contextlib.contextmanager
def start_replicas(cluster, *options):
    with contextlib.ExitStack() as started, ThreadPoolExecutor() as pool:

        def start(server):
            common = ("--store", server.url, "--store-timeout", "30", "--workers", "1")
            return started.enter_context(start_controller(*common, *options))

        pair = list(pool.map(start, cluster[:2]))
        ports = [httpx.URL(replica.url).port for replica in pair]
        TURNS[ports[0]] = itertools.cycle(ports)
        started.callback(TURNS.pop, ports[0])
        yield pair
        for replica in pair:
            assert "Traceback" not in (log := replica.log()), log


@pytest.fixture(scope="module")
def replicas(cluster):
    with start_replicas(cluster) as pair:
        yield pair


@pytest.fixture
def url(replicas, in_turn):
    return replicas[0].url


@pytest.fixture
def serve(cluster, in_turn):
    with contextlib.ExitStack() as started:
        yield lambda *options: started.enter_context(start_replicas(cluster, *options))[0]


@pytest.fixture
def in_turn(monkeypatch):
    build = httpx.Client.build_request

    def build_request(*arguments, **options):
        request = build(*arguments, **options)
        if turns := TURNS.get(request.url.port):
            request.url = request.url.copy_with(port=next(turns))
        return request

    for client in (httpx.Client, httpx.AsyncClient):
        monkeypatch.setattr(client, "build_request", build_request)


def test_calls_are_dealt_in_turn(http, replicas):
    assert {http.get("/readyz").url.port for _ in range(2)} == {httpx.URL(r.url).port for r in replicas}


def test_asked_in_turn_they_decide_as_one_process_does(http):
    draw, net = random.Random(0), f"/v1/networks/{uuid.uuid4()}"
    stations = [station.id for station in draw.choices(NETWORK.stations, k=600)]
    contents = draw.choices("uvwxyz", k=600)
    http.put(net, json=NETWORK.model_dump())
    answers = [
        http.post(f"{net}/requests", json={"station": station, "content": content}).json()
        for station, content in zip(stations[:200], contents, strict=False)
    ]
    for start in range(200, 600, 50):
        batch = {"station": stations[start : start + 50], "content": contents[start : start + 50]}
        answers += rows(http.post(f"{net}/requests/batch", json=batch).json())
    assert answers == rows(Engine(NETWORK).decide(stations, contents))


def test_hit_at_once_they_count_every_request_once(replicas):
    audit = Audit(str(uuid.uuid4()), [replica.url for replica in replicas])
    with audit.running(8):
        audit.wait_for_answers(40)
    assert [audit.faults(replica.url) for replica in replicas] == [[], []]
    assert (audit.unavailable, audit.unanswered) == (0, 0)
    assert not any("mme_conflicts_total 0.0" in httpx.get(f"{r.url}/metrics").text for r in replicas)

    httpx.post(f"{replicas[0].url}{audit.path}/requests", json={"station": "s0", "content": "hot/0/0"})
    assert "hot/0/0: requests were lost or counted twice" in audit.faults(replicas[1].url)


def test_a_long_poll_ends_when_the_other_replica_deletes_the_network(replicas, example):
    first, second = (f"{replica.url}/v1/networks/polled" for replica in replicas)
    httpx.put(first, json=example.model_dump(), timeout=60)
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(httpx.get, f"{second}/stations/a/orders?wait=60", timeout=50)
        wait_until(lambda: "mme_long_polls 1.0" in httpx.get(f"{replicas[1].url}/metrics").text)
        httpx.delete(first, timeout=60)
        assert poll.result().status_code == 404


@pytest.mark.walkthrough
def test_another_replicas_jobs_are_read_cancelled_and_seen_to_be_cut_off(http, cluster, slow):
    with start_controller("--store", cluster[0].url, "--workers", "1") as owner:
        first, second, third = (
            httpx.post(f"{owner.url}/v1/solve", json=slow, timeout=60).headers["Location"] for _ in range(3)
        )
        assert [http.get(job).json()["status"] for job in (first, second)] == ["running", "queued"]
        assert [http.delete(job).json()["status"] for job in (second, first)] == ["cancelled"] * 2
        wait_until(lambda: http.get(third).json()["status"] == "running")
        owner.kill()
    ((server, lease),) = [(s, key) for s in cluster for key in s.ask("KEYS", f"*{third[-24:]}/lease")]
    assert 0 < server.ask("PTTL", lease) <= 10_000
    server.ask("PEXPIRE", lease, 1)  # rather than wait for it
    cut_off = http.get(third, params={"wait": 60}).json()
    assert (cut_off["status"], "cut off" in cut_off["error"]) == ("failed", True)
