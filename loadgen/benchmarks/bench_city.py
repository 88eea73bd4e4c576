"""A comparison at the scale of a city, and what it does to the latency of decisions."""

import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final, cast

import aiohttp

from benchmarks.support.http_load import STANDARD, batch_bodies, send_all, single_bodies
from benchmarks.support.measuring import Row, peak_mb
from benchmarks.support.public_data import DATA, skipped
from benchmarks.support.sqlite_controller import controller
from mme.model import Network
from mme_client import Client
from mme_client.documents import Comparison
from mme_loadgen.load import Timings, arrivals, drive, run_timed, summary
from mme_loadgen.workloads import Scenario, random_network, zipf_trace

_NAME: Final = "Compare 1,464 stations, 10,000 contents, 1M requests, gap 0.001"
_RATE: Final = 500
_ROUNDS: Final = 5
_CALLS: Final = 2500
_CONNECTIONS: Final = 64


def run() -> Iterator[Row]:
    """Compare a million requests in Melbourne, while another network's decisions are timed."""
    if not DATA.is_dir():
        yield skipped(_NAME)
        return
    city = Network.model_validate_json((DATA / "networks" / "melbourne-metro.json").read_bytes())
    scenario = Scenario(
        stations=len(city.stations), contents=10_000, requests=1_000_000, zipf=0.9, ranks="shared"
    )
    town = random_network(STANDARD)
    singles = single_bodies([station.id for station in town.stations], zipf_trace(STANDARD))
    with controller() as url, Client(url) as client:
        for name, network in (("city", city), ("town", town)):
            client.put_network(name, network.model_dump(exclude_defaults=True))
        batches = batch_bodies([station.id for station in city.stations], zipf_trace(scenario))
        send_all(f"{url}/v1/networks/city/requests/batch", batches)
        decisions = f"{url}/v1/networks/town/requests"
        rounds = [singles[n * _CALLS : (n + 1) * _CALLS] for n in range(2 * _ROUNDS)]
        idle = statistics.median(_p99(decisions, bodies) for bodies in rounds[:_ROUNDS])

        started = time.perf_counter()
        job = client.start_compare("city", gap=0.001)
        busy = statistics.median(_p99(decisions, bodies) for bodies in rounds[_ROUNDS:])
        overlapped = client.job(job["id"])["status"] == "running"
        offline = cast(Comparison, client.wait_for(job["id"], timeout=900))["offline"]
        seconds = time.perf_counter() - started
        gigabytes = sum(map(peak_mb, _descendants("self"))) / 1000

    gap = offline["total"] / offline["lower_bound"] - 1
    yield Row(_NAME, f"{seconds:.0f} s", "", f"gap {gap:.3%}", "< 300 s", seconds < 300 and gap <= 0.001)
    yield Row(
        f"{_NAME}: peak resident, all processes", f"{gigabytes:.2f} GB", "", "", "< 4 GB", gigabytes < 4
    )
    yield Row(
        f"Decision p99 at {_RATE}/s while that runs" + ("" if overlapped else " (it ended first)"),
        f"{busy:.1f} ms",
        f"no job: {idle:.1f} ms",
        f"{busy / idle:.1f}×",
    )


def _p99(url: str, bodies: Sequence[bytes]) -> float:
    """In milliseconds, in an open loop."""
    timings = Timings()

    async def work() -> None:
        async with aiohttp.ClientSession(
            headers={"Content-Type": "application/json"}, raise_for_status=True
        ) as http:

            async def send(body: bytes) -> None:
                async with http.post(url, data=body) as reply:
                    await reply.read()

            await drive(iter(bodies), send, _CONNECTIONS, arrivals(_RATE, seed=0), timings)

    run_timed(work(), timings)
    return summary(timings, len(bodies), len(bodies) / _RATE, _CONNECTIONS, _RATE)["latency_ms"]["p99"]


def _descendants(process: str) -> Iterator[str]:
    for children in Path("/proc", process, "task").glob("*/children"):
        for child in children.read_text().split():
            yield child
            yield from _descendants(child)
