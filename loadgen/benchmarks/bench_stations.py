"""A gigabyte through stations in bounded memory, and what a station adds to a small request."""

import asyncio
import contextlib
import http.client
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Final
from urllib.parse import urlsplit

import aiohttp

from benchmarks.support.measuring import Row, median_seconds, peak_mb
from benchmarks.support.sqlite_controller import controller
from mme_client import Client
from mme_loadgen.stations import start_origin, start_stations

_SMALL, _LARGE, _LARGE_BYTES = "film@10MB", "film@1GB", 10**9
_MOST_GROWTH: Final = 1.25
_REQUESTS, _USERS = 3000, 16
#: The first request at `holder` buys it a copy. `relay` cannot cache, so it always streams from `holder`.
_NETWORK: Final = {
    "stations": [
        {"id": "holder", "caching_cost": 1, "origin_cost": 10},
        {"id": "relay", "caching_cost": None},
    ],
    "links": [{"source": "holder", "target": "relay", "cost": 1}],
}
_WAYS: Final = {"filling a copy": "holder", "from a station's disk": "holder", "through a neighbour": "relay"}


def run() -> Iterator[Row]:
    with contextlib.ExitStack() as started:
        url, origin = (
            started.enter_context(controller()),
            started.enter_context(start_origin("--size", "1kB")).url,
        )
        cache = Path(started.enter_context(tempfile.TemporaryDirectory()))
        started.enter_context(Client(url, token="")).put_network("bench", _NETWORK)
        hosts = {
            name: started.enter_context(start_stations(url, "bench", origin, cache, "--station", name))
            for name in ("holder", "relay")
        }
        at = {name: f"{host.url}/stations/{name}/contents" for name, host in hosts.items()}

        for name in _WAYS.values():
            _download(f"{at[name]}/{_SMALL}")
        before = max(peak_mb(host.process.pid) for host in hosts.values())
        direct, checksum = _download(f"{origin}/{_LARGE}")
        for way, name in _WAYS.items():
            seconds, found = _download(f"{at[name]}/{_LARGE}")
            if found != checksum:
                raise RuntimeError(f"the bytes {way} are not the origin's")
            measured, baseline = (f"{_LARGE_BYTES / 1e6 / taken:,.0f} MB/s" for taken in (seconds, direct))
            yield Row(f"1 GB {way}", measured, f"{baseline} from the origin", f"{direct / seconds:.2f}×")
        after = max(peak_mb(host.process.pid) for host in hosts.values())
        yield Row(
            "A station's peak memory, after 1 GB in those three ways",
            f"{after:.0f} MB",
            f"{before:.0f} MB after 10 MB",
            f"{after / before:.2f}×",
            f"≤ {_MOST_GROWTH}×",
            after <= _MOST_GROWTH * before,
        )

        plain = _rate(f"{origin}/small")
        for what, name in {"Hits": "holder", "Misses served by a neighbour": "relay"}.items():
            rate = _rate(f"{at[name]}/small")
            row = f"{what}, 1 kB, {_USERS} users"
            yield Row(row, f"{rate:,.0f}/s", f"{plain:,.0f}/s from the origin", f"{rate / plain:.2f}×")


def _download(url: str) -> tuple[float, tuple[int, int]]:
    """Seconds, and the length and checksum of the body."""
    parts, length, checksum, start = urlsplit(url), 0, 0, time.perf_counter()
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("GET", parts.path)
        reply = connection.getresponse()
        while chunk := reply.read(2**20):
            length, checksum = length + len(chunk), zlib.crc32(chunk, checksum)
    return time.perf_counter() - start, (length, checksum)


def _rate(url: str) -> float:
    async def play() -> None:
        async def user() -> None:
            for _ in requests:
                async with session.get(url) as reply:
                    await reply.read()

        requests = iter(range(_REQUESTS))
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            await asyncio.gather(*(user() for _ in range(_USERS)))

    return _REQUESTS / median_seconds(lambda: asyncio.run(play()))
