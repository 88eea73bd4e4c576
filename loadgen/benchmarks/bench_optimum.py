"""The optimum against the plain ILP, on one core, through `/v1/solve` on a warm controller."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import httpx
import numpy as np
import orjson

from benchmarks.support.measuring import Row, median_seconds
from benchmarks.support.sqlite_controller import controller
from mme_loadgen.workloads import Scenario, random_network, zipf_trace

Method = Literal["auto", "ilp"]


def run() -> Iterator[Row]:
    """Solve the paper's scenario at three sizes by both methods."""
    with controller("--workers", "1") as url, httpx.Client(base_url=url, timeout=90) as http:
        for method in ("auto", "ilp"):
            _solve(http, _body(10, method))
        for stations in (50, 100, 300):
            fast, plain = _body(stations, "auto"), _body(stations, "ilp")
            started = time.perf_counter()
            reference = _solve(http, plain)
            baseline = time.perf_counter() - started
            if not math.isclose(_solve(http, fast), reference, rel_tol=1e-9):
                raise SystemExit(f"the two methods disagree at K={stations}")
            seconds = median_seconds(partial(_solve, http, fast))
            yield Row(
                f"Optimum of the paper's scenario, K={stations}",
                f"{seconds:.3f} s",
                f"plain ILP: {baseline:.1f} s",
                f"{baseline / seconds:.0f}×",
                "≥ 10×",
                baseline >= 10 * seconds,
            )


def _body(stations: int, method: Method) -> bytes:
    """The link radius shrinks as the stations grow in number, so that each keeps about as many links."""
    scenario = Scenario(stations=stations, radius=24 * math.sqrt(10 / stations))
    network, trace = random_network(scenario), zipf_trace(scenario)
    (station, content), count = np.unique([trace.station, trace.content], axis=1, return_counts=True)
    demand = {
        "station": [network.stations[number].id for number in station],
        "content": [trace.contents[number] for number in content],
        "count": count.tolist(),
    }
    contents = [
        {"id": name, "size": size} for name, size in zip(trace.contents, trace.size.tolist(), strict=True)
    ]
    return orjson.dumps(
        {
            "network": network.model_dump(exclude_defaults=True),
            "demand": demand,
            "contents": contents,
            "method": method,
        }
    )


def _solve(http: httpx.Client, body: bytes) -> float:
    reply = http.post("/v1/solve?wait=60", content=body, headers={"Content-Type": "application/json"})
    while reply.status_code == 202:
        reply = http.get(reply.headers["Location"], params={"wait": 60})
    job: dict[str, Any] = reply.raise_for_status().json()
    if job["status"] != "done" or job["result"]["offline"]["status"] != "optimal":
        raise SystemExit(
            f"the job gave no proven optimum: {job['error'] or job['result']['offline']['status']}"
        )
    return float(job["result"]["offline"]["total"])
