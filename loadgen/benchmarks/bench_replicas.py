"""One and two replicas on one Valkey that syncs every write, with and without routing by content.

Every call has an idempotency key, as the SDK's do.
"""

import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Final

import httpx
import numpy as np

from benchmarks.support.http_load import BATCH, STANDARD, batch_bodies, single_bodies, write_bodies, wrk
from benchmarks.support.measuring import Row
from benchmarks.support.valkey_servers import start_valkey
from mme.formats import Trace
from mme.service.commit.call_splitting import shard_of
from mme.store.valkey.keys import SHARDS
from mme_loadgen.processes import start_controller
from mme_loadgen.workloads import random_network, zipf_trace

_ROUNDS: Final = 3
_PATH: Final = "/v1/networks/bench"
#: The name, the route, its bodies, rows in a call, connections, and requests enough to outlast a round.
_LOADS: Final = (
    ("Single requests", "requests", single_bodies, 1, 64, 300_000),
    ("Batches of 1,000", "requests/batch", batch_bodies, BATCH, 8, 5_000_000),
)


def run() -> Iterator[Row]:
    """Yield a row for each load and way to share it."""
    network = random_network(STANDARD)
    stations = [station.id for station in network.stations]
    with (
        tempfile.TemporaryDirectory() as folder,
        start_valkey("--appendfsync", "always") as valkey,
        start_controller("--store", valkey.url) as first,
        start_controller("--store", valkey.url) as second,
    ):
        for load, route, bodies, rows, connections, requests in _LOADS:
            files = {
                name: [
                    write_bodies(Path(folder, f"{name} {number}:"), bodies(stations, share))
                    for number, share in enumerate(shares)
                ]
                for name, shares in _shares(zipf_trace(replace(STANDARD, requests=requests))).items()
            }
            rates = defaultdict[str, list[float]](list)
            for name, paths in [*files.items()] * _ROUNDS:
                httpx.put(first.url + _PATH, content=network.model_dump_json()).raise_for_status()
                httpx.get(f"{second.url}{_PATH}/costs").raise_for_status()
                urls = [f"{replica.url}{_PATH}/{route}" for replica in (first, second)]
                rates[name].append(rows * _together(urls, paths, connections))
                httpx.delete(first.url + _PATH, timeout=60).raise_for_status()
            base = statistics.median(rates["one replica"])
            for name, rate in ((name, statistics.median(some)) for name, some in rates.items()):
                figures = f"{rate:,.0f} decisions/s", f"one replica: {base:,.0f}/s", f"{rate / base:.2f}×"
                yield Row(f"{load} on Valkey, {name}", *figures)


def _shares(trace: Trace) -> dict[str, list[Trace]]:
    """What each replica is sent."""
    routes = np.array([shard_of(content, SHARDS) for content in trace.contents])[trace.content]

    def dealt(numbers: np.ndarray) -> list[Trace]:
        halves = (numbers % 2 == half for half in (0, 1))
        return [
            replace(trace, station=trace.station[r], content=trace.content[r], time=trace.time[r])
            for r in halves
        ]

    return {
        "one replica": [trace],
        "two replicas in turn": dealt(np.arange(len(trace))),
        "two replicas routed by content": dealt(routes),
    }


def _together(urls: Sequence[str], bodies: Sequence[Path], connections: int) -> float:
    with ThreadPoolExecutor() as pool:
        return sum(pool.map(partial(wrk, connections=connections // len(bodies), keyed=True), urls, bodies))
