import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import numpy as np
import pytest

from mme.model import Content
from mme.online import Engine
from tests.api.test_decisions import BATCH
from tests.waiting import wait_until


def connect(controller):
    return httpx.Client(base_url=controller.url + "/v1/networks/", timeout=60)


def views(http):
    routes = ("n", "n/contents", "n/costs?by=station", "n/periods", "n/stations", "n/stations/b/orders")
    return [http.get(route).json() for route in routes], http.get("n").headers["ETag"]


def run_serve(*options):
    command = [sys.executable, "-m", "mme", "serve", "--port", "0", *map(str, options)]
    return subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)


def test_after_kill_9_the_run_goes_on_as_an_unbroken_one(serve, example):
    random = np.random.default_rng(1)
    batches = [
        {
            "station": random.choice(list("abc"), 200).tolist(),
            "content": random.zipf(1.3, 200).astype(str).tolist(),
        }
        for _ in range(9)
    ]
    film = Content(id="1", size=0.7, attrition_weight=0.3, provider="acme", caching_costs={"b": None})
    unbroken = Engine(example)
    unbroken.register([film])
    expected = [unbroken.decide(batch["station"], batch["content"]) for batch in batches]

    def send(http, number):
        return http.post(
            "n/requests/batch", json=batches[number], headers={"Idempotency-Key": str(number)}
        ).json()

    controller = serve()
    with connect(controller) as http:
        http.put("n", json=example.model_dump())
        http.post("n/contents", json={"contents": [film.model_dump()]})
        assert [send(http, number) for number in range(5)] == expected[:5]
        before = views(http)
    controller.kill()

    controller = serve()
    with connect(controller) as http:
        assert views(http) == before
        assert [send(http, number) for number in range(3, 9)] == expected[3:]
        assert http.get("n/costs").json()["total"] == float(unbroken.charges().total)

        # Every other kind of change, and a finished job.
        http.post("n/periods")
        http.post("n/requests/batch", json=BATCH)
        http.put("n", json=example.model_dump() | {"links": []}, headers={"If-Match": "*"})
        http.post("n/hits", json={**BATCH, "count": [7] * 10})
        http.put("n/stations/c/status", json={"status": "down", "wiped": True})
        http.post("n/stations/a/heartbeat", json={"address": "http://127.0.0.1:9"})
        job = http.post("n/compare?wait=60").json()
        before = views(http)
    controller.kill()

    controller = serve()
    with connect(controller) as http:
        assert views(http) == before
        assert http.get(f"{controller.url}/v1/jobs/{job['id']}").json() == job
        assert job["status"] == "done"


def test_the_store_follows_the_state_and_not_the_number_of_requests(serve, example, tmp_path):
    batch = {"station": list("abc") * 4000, "content": [str(n // 3) for n in range(12_000)]}
    controller = serve()
    with connect(controller) as http:
        http.put("n", json=example.model_dump())
        for _ in range(30):
            http.post("n/requests/batch", json=batch).raise_for_status()
        before = views(http)
    controller.kill()
    with closing(sqlite3.connect(tmp_path / "mme.db")) as store:
        (size,) = store.execute(
            "SELECT sum(length(data)) FROM (SELECT data FROM changes UNION ALL SELECT data FROM image_parts)"
        ).fetchone()
    assert size < 2_000_000  # the changes came to 4 MB
    with connect(serve()) as http:
        assert views(http) == before


def test_sigterm_answers_what_was_accepted(serve, example):
    controller = serve()
    with connect(controller) as http, ThreadPoolExecutor(9) as pool:
        http.put("n", json=example.model_dump())
        poll = pool.submit(http.get, "n/stations/a/orders?wait=60")
        answered = []

        def ask():
            for _ in range(5000):
                try:
                    answered.append(
                        http.post("n/requests", json={"station": "b", "content": "x"}).status_code
                    )
                except httpx.TransportError:
                    return

        for _ in range(8):
            pool.submit(ask)
        wait_until(lambda: len(answered) > 100)
        controller.process.send_signal(signal.SIGTERM)
        assert poll.result(20).json()["orders"] == []
        assert controller.process.wait(20) == 0
    with connect(serve()) as http:
        assert answered == [200] * http.get("n/costs").json()["requests"]


def test_a_second_process_on_the_file_is_refused(serve, tmp_path):
    serve()
    (tmp_path / "alias.db").symlink_to(tmp_path / "mme.db")
    second = run_serve("--store", tmp_path / "alias.db")
    assert (second.returncode, second.stdout, second.stderr.count("\n")) == (2, "", 1)
    assert "already in use by another process" in second.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--host", "0.0.0.0"], "set MME_TOKEN, or pass --insecure"),
        (["--station-token", "s"], "needs an MME_TOKEN"),
        (["--max-jobs", "0"], "--max-jobs must be a positive"),
    ],
)
def test_a_mistake_at_the_start_gets_one_line(options, cause):
    result = run_serve("--store", "memory", *options)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert cause in result.stderr


def test_a_topology_file_becomes_a_network_and_never_replaces_one(serve, example, tmp_path):
    file = tmp_path / "network.json"
    file.write_text(example.model_dump_json())
    controller = serve("--topology", str(file))
    with connect(controller) as http:
        assert http.post("default/requests/batch", json=BATCH).json()["cache_at"][2] == "b"
    controller.kill()
    file.write_text(example.model_copy(update={"links": ()}).model_dump_json())
    result = run_serve("--store", tmp_path / "mme.db", "--topology", file)
    assert (result.returncode, "another topology" in result.stderr) == (2, True)


@pytest.mark.walkthrough
def test_kill_9_among_closes_closes_each_period_once_and_loses_no_order(serve, example):
    """Every batch ends two periods, so the controller is nearly always closing one or filing its bill."""
    network = example.model_copy(update={"renew": True, "period_seconds": 100.0})
    random, unbroken, sent = np.random.default_rng(2), Engine(network), 0

    def next_batch():
        stations = random.choice(list("abc"), 200).tolist()
        contents = random.zipf(1.3, 200).astype(str).tolist()
        times = list(range(200 * sent, 200 * sent + 200))
        batch = {"station": stations, "content": contents, "time": times}
        return batch, unbroken.decide(stations, contents, times)

    batch, expected = next_batch()
    for delay in random.uniform(0.05, 1.2, 5):
        controller = serve()
        with connect(controller) as http:
            http.put("n", json=network.model_dump()).raise_for_status()
            killer = threading.Timer(delay, controller.kill)
            killer.start()
            with suppress(httpx.TransportError):
                while True:
                    reply = http.post("n/requests/batch", json=batch, headers={"Idempotency-Key": str(sent)})
                    assert reply.json() == expected
                    sent += 1
                    batch, expected = next_batch()
            killer.join()

    with connect(serve()) as http:
        assert (
            http.post("n/requests/batch", json=batch, headers={"Idempotency-Key": str(sent)}).json()
            == expected
        )
        bills = [http.get(f"n/costs?period={n}").json() for n in range(1, unbroken.period + 1)]
        assert http.get("n/costs").json()["period"] == unbroken.period > 10
        charges = [*(period.accounts.total() for period in unbroken.closed), unbroken.charges()]
        assert [(bill["total"], bill["planned"]) for bill in bills] == [(c.total, c.planned) for c in charges]
        for station in "abc":
            orders = http.get(f"n/stations/{station}/orders").json()["orders"]
            last = {order["content"]: order["action"] for order in orders}
            held = {content for content in unbroken.tables.ids if station in unbroken.table(content).holders}
            assert {content for content, action in last.items() if action == "cache"} == held
