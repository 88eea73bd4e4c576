"""The standard load of the speed rows, and two ways to send it."""

import contextlib
import http.client
import re
import secrets
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Final
from urllib.parse import urlsplit

import numpy as np
import orjson

from mme.formats import Trace
from mme_loadgen.workloads import Scenario

STANDARD: Final = Scenario(stations=100, contents=100_000, requests=1_000_000, zipf=0.9, ranks="shared")
BATCH: Final = 1000


def batch_bodies(stations: Sequence[str], trace: Trace) -> list[bytes]:
    """Return a trace as the bodies of batches."""
    names = np.array(stations, object)
    ids = np.array(trace.contents, object)
    spans = (slice(start, start + BATCH) for start in range(0, len(trace), BATCH))
    return [
        orjson.dumps({"station": names[trace.station[s]].tolist(), "content": ids[trace.content[s]].tolist()})
        for s in spans
    ]


def single_bodies(stations: Sequence[str], trace: Trace) -> list[bytes]:
    """Return a trace as the bodies of single requests."""
    rows = zip(trace.station.tolist(), trace.content.tolist(), strict=True)
    return [orjson.dumps({"station": stations[i], "content": trace.contents[c]}) for i, c in rows]


def write_bodies(path: Path, bodies: Iterable[bytes]) -> Path:
    """Write one body to a line, for `wrk`, and return the path."""
    path.write_bytes(b"\n".join(bodies))
    return path


@contextlib.contextmanager
def keyed_sender(url: str) -> Iterator[Callable[[bytes], float]]:
    """Yield a function that posts a body under a new key, and returns the seconds that it took.

    It has one connection, and does not use httpx, which would be the limit. A reply but a 200 fails the run.
    """
    target = urlsplit(url)

    def send(body: bytes) -> float:
        start = time.perf_counter()
        connection.request("POST", target.path, body, {"Idempotency-Key": secrets.token_hex(16)})
        reply = connection.getresponse()
        answer = reply.read()
        if reply.status != 200:
            raise SystemExit(f"the controller answered {reply.status}: {answer.decode()}")
        return time.perf_counter() - start

    with contextlib.closing(http.client.HTTPConnection(target.netloc, timeout=120)) as connection:
        yield send


def send_all(url: str, bodies: Sequence[bytes], connections: int = 8) -> float:
    """Send each body once, under a key of its own. Returns the seconds that it took."""
    waiting = iter(bodies)

    def send(_: int) -> None:
        with keyed_sender(url) as send_one:
            for body in waiting:
                send_one(body)

    with ThreadPoolExecutor(connections) as pool:
        start = time.perf_counter()
        list(pool.map(send, range(connections)))
        return time.perf_counter() - start


def wrk(url: str, bodies: Path, connections: int, seconds: int = 5, *, keyed: bool = False) -> float:
    """Calls a second, sending the lines of a file in turn. Any reply but a 200 fails the run."""
    if not shutil.which("wrk"):
        raise SystemExit("this benchmark needs wrk (on Debian: apt-get install wrk)")
    script = Path(__file__).with_name("post.lua")
    options = ["-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "30", "-s", str(script)]
    output = subprocess.run(
        ["wrk", *options, url, "--", str(bodies), *[str(secrets.randbits(48))] * keyed],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    rate = re.search(r"Requests/sec:\s*([\d.]+)", output)
    if not rate or "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"wrk met errors:\n{output}")
    return float(rate[1])
