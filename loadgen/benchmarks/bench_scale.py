"""How time and memory grow with requests and contents, over HTTP in batches, on SQLite."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Final

import httpx
import numpy as np

from benchmarks.support.http_load import STANDARD, batch_bodies, send_all
from benchmarks.support.measuring import Row, peak_mb
from benchmarks.support.sqlite_controller import controller
from mme.formats import Trace
from mme_loadgen.processes import start_controller
from mme_loadgen.workloads import random_network, zipf_trace

_PATH: Final = "/v1/networks/bench"
_MILLION: Final = 1_000_000


def run() -> Iterator[Row]:
    """Yield the rows for growth, for memory and for a restart."""
    yield from _growth()
    yield from _million_contents()


def _growth() -> Iterator[Row]:
    network = random_network(STANDARD)
    stations = [station.id for station in network.stations]
    scenarios = STANDARD, replace(STANDARD, requests=10 * _MILLION), replace(STANDARD, contents=_MILLION)
    loads = [batch_bodies(stations, zipf_trace(scenario)) for scenario in scenarios]
    seconds: list[list[float]] = [[], [], []]
    with controller() as url:
        for _ in range(3):
            for bodies, taken in zip(loads, seconds, strict=True):
                httpx.put(url + _PATH, content=network.model_dump_json()).raise_for_status()
                taken.append(send_all(f"{url}{_PATH}/requests/batch", bodies) / len(bodies))
                httpx.delete(url + _PATH, timeout=60).raise_for_status()
    base, *larger = (1000 * statistics.median(taken) for taken in seconds)
    for name, each in zip(("Ten million requests", "A million contents"), larger, strict=True):
        figures = f"{each:.2f} µs a decision", f"a tenth of them: {base:.2f} µs", f"{each / base:.2f}×"
        yield Row(name, *figures, "≤ 1.5×", each / base <= 1.5)


def _million_contents() -> Iterator[Row]:
    network = random_network(replace(STANDARD, stations=1000, radius=2.4))
    station = np.random.default_rng(0).integers(1000, size=_MILLION, dtype=np.int32)
    ids = [f"videos/{number}.mp4" for number in range(_MILLION)]
    trace = Trace(station, np.arange(_MILLION, dtype=np.int32), np.zeros(_MILLION), ids, np.ones(_MILLION))
    with tempfile.TemporaryDirectory() as folder:
        with start_controller("--store", f"{folder}/mme.db") as server:
            httpx.put(server.url + _PATH, content=network.model_dump_json(), timeout=60).raise_for_status()
            send_all(
                f"{server.url}{_PATH}/requests/batch", batch_bodies([s.id for s in network.stations], trace)
            )
            peak = peak_mb(server.process.pid)
            server.kill()
        start = time.perf_counter()
        with start_controller("--store", f"{folder}/mme.db") as server:
            httpx.get(server.url + "/readyz").raise_for_status()
            seconds = time.perf_counter() - start
            if httpx.get(f"{server.url}{_PATH}/costs", timeout=60).json()["requests"] != _MILLION:
                raise SystemExit("the restart lost requests")
            peak = max(peak, peak_mb(server.process.pid))
    name = "A million contents asked once, K=1,000"
    yield Row(f"{name}: peak resident", f"{peak:,.0f} MB", target="< 1,000 MB", met=peak < 1000)
    yield Row(f"{name}: ready after `kill -9`", f"{seconds:.1f} s", target="≤ 10 s", met=seconds <= 10)
