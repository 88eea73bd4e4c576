"""A controller left alone: ever new contents under a memory limit, over HTTP, on SQLite."""

import statistics
import tempfile
from collections.abc import Iterator
from typing import Any, Final

import httpx
import numpy as np
import orjson

from benchmarks.support.footprint import folder_mb, metric, resident_mb
from benchmarks.support.http_load import STANDARD, keyed_sender
from benchmarks.support.measuring import Row, peak_mb
from mme.model import Network
from mme_loadgen.processes import start_controller
from mme_loadgen.workloads import random_network

_PATH: Final = "/v1/networks/soak"
_DAY: Final = 86_400
_BATCH: Final = 5000
_BATCHES_IN_A_DAY: Final = 67
_NEW_IN_A_DAY: Final = 20_000  # contents of the catalogue, which takes in these and retires as many
_CATALOGUE: Final = 100_000
_ASKED_ONCE: Final = 0.25  # the share of requests that are for a content that nobody asks for again
_MOST_CHANGE: Final = 0.1
# A day passes in a few seconds here, so receipts that were kept for an hour would never expire.
_OPTIONS: Final = ("--idempotency-ttl", "1")


def run() -> Iterator[Row]:
    """Yield the rows of a network that renews daily, and of one that is never closed."""
    network = random_network(STANDARD)
    daily = network.model_copy(update={"renew": True, "period_seconds": _DAY, "period_start": 0})
    yield from soak("60 daily periods", daily, days=60, memory_mb=256)
    yield from soak("8 days with no close", network, days=8, memory_mb=256)


def soak(name: str, network: Network, days: int, memory_mb: int) -> Iterator[Row]:
    """Play that many days. Any call that is refused ends the run."""
    stations = np.array([station.id for station in network.stations], object)
    samples: dict[str, list[float]] = {"resident memory": [], "the store": []}
    with (
        tempfile.TemporaryDirectory() as folder,
        start_controller(
            "--store", f"{folder}/mme.db", "--max-memory-mb", str(memory_mb), *_OPTIONS
        ) as server,
        httpx.Client(base_url=server.url, timeout=120) as http,
        keyed_sender(f"{server.url}{_PATH}/requests/batch") as send,
    ):
        http.put(_PATH, content=network.model_dump_json()).raise_for_status()
        for body in _batches(stations, days):
            send(body)
            samples["resident memory"].append(resident_mb(server))
            samples["the store"].append(folder_mb(folder))
        bills = [*http.get(f"{_PATH}/periods").json()["periods"], http.get(f"{_PATH}/costs").json()]
        forgotten = metric(server, "mme_contents_forgotten_total")
        peak = peak_mb(server.process.pid)
    sent, billed = days * _BATCHES_IN_A_DAY * _BATCH, sum(bill["requests"] for bill in bills)
    yield Row(
        f"{name}, under `--max-memory-mb {memory_mb}`",
        f"{sent:,} requests, none refused",
        f"{len(bills)} bills, {forgotten:,.0f} contents forgotten",
        f"{billed:,} billed",
        "all billed",
        billed == sent,
    )
    if not network.renew:  # Copies pile up, and they cannot be forgotten, so nothing stays flat.
        yield Row(
            f"{name}: peak resident",
            f"{peak:.0f} MB",
            f"at the start: {samples['resident memory'][0]:.0f} MB",
        )
        return
    for what, sizes in samples.items():
        early = statistics.mean(sizes[9 * _BATCHES_IN_A_DAY : 20 * _BATCHES_IN_A_DAY])
        late = statistics.mean(sizes[-10 * _BATCHES_IN_A_DAY :])
        figures = f"{late:.0f} MB", f"days 10 to 20: {early:.0f} MB", f"{late / early:.2f}×"
        yield Row(
            f"{name}: {what} in the last ten", *figures, "within 10%", abs(late / early - 1) <= _MOST_CHANGE
        )


def _batches(stations: np.ndarray[Any, Any], days: int) -> Iterator[bytes]:
    """The newest contents of the catalogue are the most popular, by Zipf's law."""
    draw = np.random.default_rng(0)
    popularity = np.cumsum(np.arange(1, _CATALOGUE + 1) ** -STANDARD.zipf)
    for batch in range(days * _BATCHES_IN_A_DAY):
        rank = popularity.searchsorted(draw.random(_BATCH) * popularity[-1])
        content = _CATALOGUE + batch // _BATCHES_IN_A_DAY * _NEW_IN_A_DAY - rank
        row = batch * _BATCH + np.arange(_BATCH)
        content = np.where(draw.random(_BATCH) < _ASKED_ONCE, 10**9 + row, content)
        body = {
            "station": draw.choice(stations, _BATCH).tolist(),
            "content": [f"videos/{number}.mp4" for number in content.tolist()],
            "time": row * (_DAY / _BATCHES_IN_A_DAY / _BATCH),
        }
        yield orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
