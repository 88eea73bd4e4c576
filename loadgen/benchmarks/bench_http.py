"""Decisions as clients really ask for them: each call has an idempotency key, and each commit is synced.

Every round also drives a route that does nothing, and a row's ratio is taken within each round.
"""

import asyncio
import contextlib
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final, NamedTuple

import httpx

from benchmarks.support.http_load import BATCH, STANDARD, batch_bodies, single_bodies, write_bodies, wrk
from benchmarks.support.measuring import Row
from benchmarks.support.sqlite_controller import controller
from benchmarks.support.valkey_servers import start_valkey
from mme.formats import Trace
from mme_client import AsyncClient
from mme_loadgen.processes import start_controller, start_server
from mme_loadgen.workloads import random_network, zipf_trace

_ROUNDS: Final = 5
_SINGLE_SECONDS: Final = 2
_BATCH_SECONDS: Final = 5
_CALLERS: Final = 64
_BATCH_CALLERS: Final = 8
_NETWORK: Final = "bench"
_PATH: Final = f"/v1/networks/{_NETWORK}"


class _Load(NamedTuple):
    name: str
    url: str
    drive: Callable[[str], float]
    """Takes the controller's URL, and returns the decisions a second."""
    target: float


def run() -> Iterator[Row]:
    """Yield a row for each kind of client."""
    network = random_network(STANDARD)
    stations = [station.id for station in network.stations]
    few, many = (zipf_trace(replace(STANDARD, requests=count)) for count in (200_000, 6_000_000))
    with contextlib.ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory()))
        singles = write_bodies(folder / "singles", single_bodies(stations, few))
        batches = write_bodies(folder / "batches", batch_bodies(stations, many))
        empty_route = started.enter_context(start_server("benchmarks.support.empty_route", [])).url
        on_sqlite = started.enter_context(controller())
        valkey = started.enter_context(start_valkey("--appendfsync", "always"))
        on_valkey = started.enter_context(start_controller("--store", valkey.url)).url

        def send_singles(url: str) -> float:
            return wrk(f"{url}{_PATH}/requests", singles, _CALLERS, _SINGLE_SECONDS, keyed=True)

        def send_batches(url: str) -> float:
            route = f"{url}{_PATH}/requests/batch"
            return BATCH * wrk(route, batches, _BATCH_CALLERS, _BATCH_SECONDS, keyed=True)

        def use_the_sdk(url: str) -> float:
            return asyncio.run(_request_from_tasks(url, stations, few))

        loads = (
            _Load("`AsyncClient.request` from 64 tasks", on_sqlite, use_the_sdk, 1.5),
            _Load("Single requests with keys, 64 connections", on_sqlite, send_singles, 1.4),
            _Load("Batches of 1,000 with keys, 8 connections", on_sqlite, send_batches, 100),
            _Load("The same on Valkey", on_valkey, send_batches, 45),
        )
        httpx.get(empty_route, timeout=60)  # It listens before it is ready.
        baselines = []
        rates = defaultdict[str, list[float]](list)
        for _ in range(_ROUNDS):
            baselines.append(wrk(f"{empty_route}{_PATH}/requests", singles, _CALLERS, _SINGLE_SECONDS))
            for load in loads:
                httpx.put(load.url + _PATH, content=network.model_dump_json(), timeout=60).raise_for_status()
                rates[load.name].append(load.drive(load.url))
                httpx.delete(load.url + _PATH, timeout=60).raise_for_status()
    for load in loads:
        yield _row(load, rates[load.name], baselines)


async def _request_from_tasks(url: str, stations: Sequence[str], trace: Trace) -> float:
    """Return the decisions a second that many tasks get, each awaiting one request after another."""
    requests = zip(trace.station.tolist(), trace.content.tolist(), strict=True)
    answered = 0

    async def ask_in_turn(client: AsyncClient) -> None:
        nonlocal answered
        for station, content in requests:
            await client.request(_NETWORK, stations[station], trace.contents[content])
            answered += 1
            if time.perf_counter() > start + _SINGLE_SECONDS:
                return

    async with AsyncClient(url) as client:
        start = time.perf_counter()
        await asyncio.gather(*(ask_in_turn(client) for _ in range(_CALLERS)))
        return answered / (time.perf_counter() - start)


def _row(load: _Load, rates: Sequence[float], baselines: Sequence[float]) -> Row:
    ratios = [rate / baseline for rate, baseline in zip(rates, baselines, strict=True)]
    ratio = statistics.median(ratios)
    return Row(
        load.name,
        f"{statistics.median(rates):,.0f} decisions/s ({min(rates):,.0f} to {max(rates):,.0f})",
        f"an empty route: {statistics.median(baselines):,.0f}/s",
        f"{ratio:.3g}× ({min(ratios):.3g} to {max(ratios):.3g})",
        f"≥ {load.target}×",
        ratio >= load.target,
    )
