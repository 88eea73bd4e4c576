"""What the origin has to send after a period ends, with real stations under steady load."""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from aiohttp import web

from benchmarks.support.measuring import Row
from benchmarks.support.sqlite_controller import controller
from mme_client import AsyncClient
from mme_loadgen.stations import start_stations
from mme_loadgen.steady import fetch_steadily, trace_urls
from mme_loadgen.workloads import Scenario, random_network, zipf_trace
from mme_station.http import server

_RATE: Final = 200
_BEFORE_SECONDS: Final = 15
_AFTER_SECONDS: Final = 10
_BODY: Final = bytes(16_000)
_MOST_RATIO: Final = 0.2


def run() -> Iterator[Row]:
    """Yield the origin's requests after a renewal, beside those after a plain close."""
    with controller() as url:
        renewed, plain = (asyncio.run(_origin_requests(url, renew=renew)) for renew in (True, False))
    yield Row(
        f"Requests to the origin in the {_AFTER_SECONDS} s after a renewal, at {_RATE} a second",
        f"{renewed:,}",
        f"{plain:,} after a plain close",
        f"{renewed / plain:.2f}×",
        f"≤ {_MOST_RATIO}×",
        renewed <= _MOST_RATIO * plain,
    )


async def _origin_requests(url: str, *, renew: bool) -> int:
    """Play the paper's scenario, close the period meanwhile, and count at the origin itself."""
    arrivals: list[float] = []

    async def origin(_: web.BaseRequest) -> web.Response:
        arrivals.append(time.monotonic())
        return web.Response(body=_BODY)

    name = "renewing" if renew else "plain"
    network = random_network().model_copy(update={"renew": renew, "period_seconds": 86_400})
    trace = zipf_trace(Scenario(requests=_RATE * (_BEFORE_SECONDS + _AFTER_SECONDS + 2)))
    async with contextlib.AsyncExitStack() as started:
        bound = started.enter_context(server.bind("127.0.0.1", 0))
        await started.enter_async_context(server.serving(bound, origin, user_timeout=None))
        client = await started.enter_async_context(AsyncClient(url, token=""))
        await client.put_network(name, network.model_dump())
        cache = Path(started.enter_context(tempfile.TemporaryDirectory()))
        stations = started.enter_context(start_stations(url, name, server.url_of(bound), cache))
        users = asyncio.create_task(fetch_steadily(trace_urls(network, trace, stations.url), _RATE))
        await asyncio.sleep(_BEFORE_SECONDS)
        closed = time.monotonic()
        await client.close_period(name)
        if failed := await users:
            raise RuntimeError(f"{failed} requests failed")
    return sum(closed <= arrival < closed + _AFTER_SECONDS for arrival in arrivals)
