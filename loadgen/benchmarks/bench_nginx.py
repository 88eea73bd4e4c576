"""Hits through `mme-station nginx` beside the emulator's, and whether each reaches the bill."""

import contextlib
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Final, Literal

import httpx

from benchmarks.support.measuring import Row
from benchmarks.support.rates import rate_row
from benchmarks.support.sqlite_controller import controller
from mme_client import Client
from mme_loadgen.stations import start_origin, start_stations

_KINDS: Final[tuple[Literal["run", "nginx"], ...]] = ("run", "nginx")
_NETWORK: Final = {"stations": [{"id": "a", "caching_cost": 1, "origin_cost": 10}]}
_ROUNDS: Final = 5
_SECONDS: Final = 3
_USERS: Final = 16
_LEAST_RATIO: Final = 4


def run() -> Iterator[Row]:
    """Yield the rate, and the count of hits in the bill."""
    if not shutil.which("wrk"):
        raise SystemExit("this benchmark needs wrk (on Debian: apt-get install wrk)")
    with contextlib.ExitStack() as started:
        url = started.enter_context(controller())
        origin = started.enter_context(start_origin("--size", "1kB")).url
        cache = Path(started.enter_context(tempfile.TemporaryDirectory()))
        client = started.enter_context(Client(url, token=""))
        with contextlib.ExitStack() as stations:
            urls = []
            for kind in _KINDS:
                client.put_network(kind, _NETWORK)
                host = stations.enter_context(start_stations(url, kind, origin, cache, kind=kind))
                urls.append(f"{host.url}/stations/a/contents/small")
                httpx.get(urls[-1]).raise_for_status()
            time.sleep(1)  # The copies are being written.
            rounds = [[_wrk(each) for each in urls] for _ in range(_ROUNDS)]
        billed = client.costs("nginx")["served"]["local"] - 1  # The first request bought the copy.

    emulator, nginx = zip(*rounds, strict=True)
    name = f"Hits through `mme-station nginx`, 1 kB, {_USERS} users"
    yield rate_row(
        name, [rate for rate, _ in nginx], "the emulator", [rate for rate, _ in emulator], _LEAST_RATIO
    )
    received = sum(count for _, count in nginx)
    # When its time is up, wrk leaves one request on each connection uncounted, which may have been served.
    uncounted = _ROUNDS * _USERS
    yield Row(
        "Those hits in the bill",
        f"{billed:,}",
        f"{received:,} replies that wrk counted",
        f"{billed - received:+,}",
        f"0 to {uncounted}",
        0 <= billed - received <= uncounted,
    )


def _wrk(url: str) -> tuple[float, int]:
    """Return the replies a second, and their number."""
    command = ["wrk", "-t1", f"-c{_USERS}", f"-d{_SECONDS}", url]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"(\d+) requests in.*Requests/sec:\s*([\d.]+)", output, re.DOTALL)
    if not found or "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"wrk met errors:\n{output}")
    return float(found[2]), int(found[1])
