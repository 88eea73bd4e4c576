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

from benchmarks.support.measuring import Row, peak_mb
from benchmarks.support.rates import rate_row
from benchmarks.support.sqlite_controller import controller
from mme_client import Client
from mme_loadgen.stations import start_origin, start_stations

_SMALL: Final = "film@10MB"
_LARGE: Final = "film@1GB"
_LARGE_BYTES: Final = 10**9
_MOST_GROWTH: Final = 1.25
_REQUESTS: Final = 4000
_USERS: Final = 16
_ROUNDS: Final = 5
_LEAST_MISS_RATIO: Final = 0.25
#: The first request at `holder` buys it a copy. `relay` cannot cache, so it always streams from `holder`.
_NETWORK: Final = {
    "stations": [
        {"id": "holder", "caching_cost": 1, "origin_cost": 10},
        {"id": "relay", "caching_cost": None},
    ],
    "links": [{"source": "holder", "target": "relay", "cost": 1}],
}
_FRESH: Final = "--default-ttl", "3600"
_WAYS: Final = {"filling a copy": "holder", "from a station's disk": "holder", "through a neighbour": "relay"}


def run() -> Iterator[Row]:
    """Yield the rows for a small content, and then those for a large one."""
    with contextlib.ExitStack() as started:
        url = started.enter_context(controller())
        origin = started.enter_context(start_origin("--size", "1kB")).url
        cache = Path(started.enter_context(tempfile.TemporaryDirectory()))
        started.enter_context(Client(url, token="")).put_network("bench", _NETWORK)
        hosts = {
            name: started.enter_context(
                start_stations(url, "bench", origin, cache, "--station", name, *_FRESH)
            )
            for name in ("holder", "relay")
        }
        at = {name: f"{host.url}/stations/{name}/contents" for name, host in hosts.items()}

        # These come first, since a disk that is busy with a gigabyte can stall the controller's commits.
        _download(f"{at['holder']}/small")
        ways = {origin: "origin", at["holder"]: "hit", at["relay"]: "detail=neighbour"}
        rounds = [[_rate(f"{place}/small", way) for place, way in ways.items()] for _ in range(_ROUNDS)]
        plain, hits, misses = zip(*rounds, strict=True)
        yield rate_row(f"Hits, 1 kB, {_USERS} users", hits, "from the origin", plain)
        name = f"A station's misses served by a neighbour, 1 kB, {_USERS} users"
        yield rate_row(name, misses, "from the origin", plain, _LEAST_MISS_RATIO)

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


def _download(url: str) -> tuple[float, tuple[int, int]]:
    """Seconds, and the length and checksum of the body."""
    parts = urlsplit(url)
    length = checksum = 0
    start = time.perf_counter()
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("GET", parts.path)
        reply = connection.getresponse()
        while chunk := reply.read(2**20):
            length, checksum = length + len(chunk), zlib.crc32(chunk, checksum)
    return time.perf_counter() - start, (length, checksum)


def _rate(url: str, way: str) -> float:
    """Return the replies a second. Each must say that it came that `way`, or the row would be of another."""

    async def play() -> None:
        async def user() -> None:
            for _ in requests:
                async with session.get(url) as reply:
                    await reply.read()
                    if not reply.headers.get("Cache-Status", "origin").endswith(way):
                        raise RuntimeError(f"{url} was served as {reply.headers['Cache-Status']}")

        requests = iter(range(_REQUESTS))
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            await asyncio.gather(*(user() for _ in range(_USERS)))

    start = time.perf_counter()
    asyncio.run(play())
    return _REQUESTS / (time.perf_counter() - start)
