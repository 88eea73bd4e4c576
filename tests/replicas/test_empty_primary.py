"""A primary that restarts without its files, and then with them, costs nothing but a pause."""

import contextlib
import shutil
import time
from pathlib import Path

import httpx
import pytest

from benchmarks.support.valkey_servers import start_cluster
from mme_loadgen.processes import start_controller
from tests.waiting import wait_until

pytestmark = pytest.mark.walkthrough

BATCH = {"station": ["a"] * 64, "content": [str(number) for number in range(64)]}


@contextlib.contextmanager
def without_its_files(server, servers):
    files = Path(server.ask("CONFIG", "GET", "dir")[1], "appendonlydir")

    def restart(change_files):
        server.kill()
        change_files()
        server.start()
        wait_until(lambda: all("cluster_state:ok" in each.ask("CLUSTER", "INFO") for each in servers))

    restart(lambda: files.rename(files.with_name("aside")))
    yield
    restart(lambda: (shutil.rmtree(files), files.with_name("aside").rename(files)))


def test_every_primary_in_turn_is_empty_for_a_while(example):
    with contextlib.ExitStack() as started:
        servers = [primary for (primary,) in started.enter_context(start_cluster())]
        controller = started.enter_context(
            start_controller("--store", servers[0].url, "--heartbeat-timeout", "0.5")
        )
        http = started.enter_context(httpx.Client(base_url=controller.url + "/v1/networks/", timeout=60))
        names = "uvwxyz"  # so many that each primary has the configuration of one
        for name in names:
            http.put(name, json=example.model_dump())
            http.post(f"{name}/requests/batch", json=BATCH)
            http.post(f"{name}/periods")
            http.post(f"{name}/requests/batch", json=BATCH)

        def views():
            return [http.get(f"{name}/{view}").json() for name in names for view in ("costs", "periods")]

        before = views()
        assert before[1]["periods"][0]["requests"] == 64
        for server in servers:
            with without_its_files(server, servers):
                until = time.monotonic() + 0.5  # several rounds of upkeep
                while time.monotonic() < until:
                    assert {http.get(f"{name}/costs").status_code for name in names} == {503}
                assert http.put("new", json=example.model_dump()).status_code == 503
            wait_until(lambda: views() == before)
        assert http.post("u/requests/batch", json=BATCH).status_code == 200
