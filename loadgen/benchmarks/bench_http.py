"""Single requests and batches on SQLite with full synchronous commits, against a route that does nothing."""

import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Final

import httpx

from benchmarks.support.http_load import BATCH, STANDARD, batch_bodies, single_bodies, write_bodies, wrk
from benchmarks.support.measuring import Row
from benchmarks.support.sqlite_controller import controller
from mme_loadgen.processes import start_server
from mme_loadgen.workloads import random_network, zipf_trace

_ROUNDS: Final = 5


def run() -> Iterator[Row]:
    network = random_network(STANDARD)
    stations = [station.id for station in network.stations]
    empty, single, batch = [], [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        start_server("benchmarks.support.empty_route", []) as baseline,
        controller() as url,
    ):
        # Both files outlast a round, so that no request is sent twice.
        few, many = (zipf_trace(replace(STANDARD, requests=count)) for count in (300_000, 6_000_000))
        singles = write_bodies(Path(folder, "singles"), single_bodies(stations, few))
        batches = write_bodies(Path(folder, "batches"), batch_bodies(stations, many))
        path = "/v1/networks/bench"

        def on_a_new_network(route: str, bodies: Path, connections: int) -> float:
            httpx.put(url + path, content=network.model_dump_json()).raise_for_status()
            rate = wrk(f"{url}{path}/{route}", bodies, connections)
            httpx.delete(url + path, timeout=60).raise_for_status()
            return rate

        httpx.get(baseline.url, timeout=60)  # it listens before it is ready
        for _ in range(_ROUNDS):
            empty.append(wrk(f"{baseline.url}{path}/requests", singles, 64))
            single.append(on_a_new_network("requests", singles, 64))
            batch.append(on_a_new_network("requests/batch", batches, 8) * BATCH)

    base = statistics.median(empty)
    for name, rates, target in (
        ("Single requests, 64 connections", single, 1.3),
        ("Batches of 1,000", batch, 50),
    ):
        rate = statistics.median(rates)
        figures = f"{rate:,.0f} decisions/s", f"an empty route: {base:,.0f}/s", f"{rate / base:.2f}×"
        yield Row(name, *figures, f"≥ {target}×", rate / base >= target)
