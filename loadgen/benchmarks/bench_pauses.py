"""How long a decision can be kept waiting by work on a million contents: compaction, a bill and a close."""

import contextlib
import re
import statistics
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Final

import httpx
import numpy as np

from benchmarks.support.http_load import STANDARD, batch_bodies, keyed_sender, send_all
from benchmarks.support.measuring import Row
from benchmarks.support.sqlite_controller import controller
from mme.formats import Trace
from mme_loadgen.workloads import random_network

_PATH: Final = "/v1/networks/bench"
_CONTENTS: Final = 1_000_000
_ROUNDS: Final = 3
_MOST_BATCHES: Final = 25
_SINGLE: Final = b'{"station": "s1", "content": "probe"}'
# What a piece of work leaves to be done in the background counts too.
_AFTERMATH_SECONDS: Final = 1


def run() -> Iterator[Row]:
    """Yield a row for each kind of work."""
    network = random_network(STANDARD)
    stations = [station.id for station in network.stations]
    ids = [f"videos/{number}.mp4" for number in range(_CONTENTS)]
    draw = np.random.default_rng(0)
    station = draw.integers(len(stations), size=_CONTENTS, dtype=np.int32)
    first, again = (
        batch_bodies(stations, Trace(station, order, np.zeros(_CONTENTS), ids, np.ones(_CONTENTS)))
        for order in (np.arange(_CONTENTS, dtype=np.int32), draw.permutation(_CONTENTS).astype(np.int32))
    )
    batch_seconds: list[float] = []
    waits = defaultdict[str, list[float]](list)
    with controller() as url, httpx.Client(base_url=url, timeout=120) as http:
        works: dict[str, Callable[[], object]] = {
            "compaction": lambda: batch_seconds.extend(_send_until_compacted(http, again)),
            "a bill": lambda: http.get(f"{_PATH}/costs?by=station").raise_for_status(),
            "a close": lambda: http.post(f"{_PATH}/periods").raise_for_status(),
        }
        for _ in range(_ROUNDS):
            http.put(_PATH, content=network.model_dump_json()).raise_for_status()
            send_all(f"{url}{_PATH}/requests/batch", first)
            for name, work in works.items():
                waits[name].append(_longest_wait(url, work))
            http.delete(_PATH).raise_for_status()
    batch = statistics.median(batch_seconds)
    for name, seconds in waits.items():
        wait = statistics.median(seconds)
        yield Row(
            f"The longest wait for a decision with a million contents, during {name}",
            f"{1000 * wait:.0f} ms ({1000 * min(seconds):.0f} to {1000 * max(seconds):.0f})",
            f"a batch of 1,000: {1000 * batch:.1f} ms",
            f"{wait / batch:.1f} batches",
            f"≤ {_MOST_BATCHES} batches",
            wait <= _MOST_BATCHES * batch,
        )


def _longest_wait(url: str, work: Callable[[], object]) -> float:
    """Send single requests back to back during the work, and return the seconds that the slowest took."""
    done = threading.Event()

    def probe() -> float:
        longest = 0.0
        with keyed_sender(f"{url}{_PATH}/requests") as send:
            while not done.is_set():
                longest = max(longest, send(_SINGLE))
        return longest

    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as at_the_end:
        at_the_end.callback(done.set)
        probing = pool.submit(probe)
        work()
        time.sleep(_AFTERMATH_SECONDS)
    return probing.result()


def _send_until_compacted(http: httpx.Client, bodies: Sequence[bytes]) -> list[float]:
    """Send batches one after another until the log has been compacted. Returns the seconds of each."""

    def compactions() -> str:
        return str(re.findall(r"^mme_compactions_total (.+)", http.get("/metrics").text, re.MULTILINE)[0])

    time.sleep(_AFTERMATH_SECONDS)  # A compaction that began while the network was smaller must not count.
    before = compactions()
    seconds: list[float] = []
    with keyed_sender(str(http.base_url.join(f"{_PATH}/requests/batch"))) as send:
        while compactions() == before:
            seconds += [send(bodies[(len(seconds) + number) % len(bodies)]) for number in range(100)]
    return seconds
