"""Creating, loading and deleting a network, again and again, must leave memory and the store as they were."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Final

import httpx

from benchmarks.support.footprint import folder_mb, metric, resident_mb
from benchmarks.support.http_load import STANDARD, batch_bodies, send_all
from benchmarks.support.measuring import Row
from benchmarks.support.valkey_servers import start_valkey
from mme_loadgen.processes import start_controller
from mme_loadgen.workloads import random_network, zipf_trace

_PATH: Final = "/v1/networks/cycled"
_CYCLES: Final = 50
_LOAD: Final = replace(STANDARD, requests=30_000, zipf=0.5)
_SETTLING_SECONDS: Final = 2.5  # for the rounds of upkeep that give memory and the file's pages back
_SAMPLED: Final = (4, 9, 44, 49)  # the cycles after which the sizes are taken
# Flat is at most this much more, in MB, than after the first cycles.
_MOST_GROWTH: Final = {"resident memory": 20, "the store": 1}


def run() -> Iterator[Row]:
    """Yield the rows of each store."""
    with tempfile.TemporaryDirectory() as folder:
        yield from _cycles("SQLite", f"{folder}/mme.db", lambda: folder_mb(folder))
    with start_valkey() as valkey:

        def stored_mb() -> float:
            return sum(valkey.ask("MEMORY", "USAGE", key) or 0 for key in valkey.ask("KEYS", "*")) / 1e6

        yield from _cycles("Valkey", valkey.url, stored_mb)


def _cycles(name: str, store: str, stored_mb: Callable[[], float]) -> Iterator[Row]:
    network = random_network(_LOAD)
    bodies = batch_bodies([station.id for station in network.stations], zipf_trace(_LOAD))
    samples: dict[str, list[float]] = {what: [] for what in _MOST_GROWTH}
    with (
        start_controller("--store", store, "--max-memory-mb", "400") as server,
        httpx.Client(base_url=server.url, timeout=120) as http,
    ):
        for cycle in range(_CYCLES):
            http.put(_PATH, content=network.model_dump_json()).raise_for_status()
            send_all(f"{server.url}{_PATH}/requests/batch", bodies)
            network_mb = metric(server, "mme_table_bytes") / 1e6
            if cycle % 2:
                http.post(f"{_PATH}/periods").raise_for_status()
            http.delete(_PATH).raise_for_status()
            if cycle in _SAMPLED:
                time.sleep(_SETTLING_SECONDS)
                samples["resident memory"].append(resident_mb(server))
                samples["the store"].append(stored_mb())
    for what, sizes in samples.items():
        early, late = statistics.mean(sizes[:2]), statistics.mean(sizes[2:])
        yield Row(
            f"{name}, {_CYCLES} cycles of a {network_mb:.0f} MB network: {what}",
            f"{late:.2f} MB",
            f"after 5 and 10: {early:.2f} MB",
            f"{late - early:+.2f} MB",
            f"≤ +{_MOST_GROWTH[what]} MB",
            late - early <= _MOST_GROWTH[what],
        )
