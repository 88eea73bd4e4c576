"""Calls in a closed or an open loop, their latency, and whether the generator kept up."""

import asyncio
import gc
import math
import select
import selectors
import time
from array import array
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Final, Literal, TypeVar

import numpy as np
from typing_extensions import TypedDict

from mme.errors import InvalidInputError

_T = TypeVar("_T")

_PERCENTILES: Final = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "max": 100}
#: The generator is the limit when it works for this part of the time.
_BUSY: Final = 0.9
#: It is also the limit when one call in a hundred leaves this many seconds late on a free connection.
_LATE: Final = 0.01
#: The connections are the limit when this part of the calls finds none free.
_QUEUED: Final = 0.01
_SELECTABLE: Final = 1024  # FD_SETSIZE


@dataclass(frozen=True, kw_only=True)
class Pace:
    """How requests are sent. Only one connection keeps the order of the trace."""

    batch: int = 1000
    """Requests in a call. With 1, they go to the route for single requests."""
    connections: int = 1
    """The most calls that are under way at once."""
    rate: float | None = None
    """Requests a second, in calls that arrive as a Poisson process. None sends each as soon as it can."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("batch", "connections", "rate"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InvalidInputError(f"{name} must be a finite number above 0, not {value}")


class Load(TypedDict):
    """What was sent, and how long it took. Latency is for a call, which may hold many requests."""

    calls: int
    connections: int
    rate: float | None
    """The requests a second that an open loop offered."""
    throughput: float
    """The requests a second that were answered."""
    latency_ms: dict[str, float]
    busy: float
    """The part of the time in which the generator was not waiting."""
    late_ms: float
    """The 99th percentile of how late a call left on a free connection."""
    queued: float
    """The part of the calls that found no connection free when they were due."""
    limit: Literal["generator", "connections"] | None


class _Stopwatch(selectors.DefaultSelector):
    """Times an event loop's waiting. Unlike CPU time, that also shows a generator that gets no core."""

    idle = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(0)
        if ready or timeout == 0:
            return ready
        started = time.perf_counter()
        if hasattr(self, "fileno") and self.fileno() < _SELECTABLE:
            # epoll rounds a time-out up to a millisecond, which would be added to every latency.
            select.select([self], [], [], timeout)
            timeout = 0
        ready = super().select(timeout)
        self.idle += time.perf_counter() - started
        return ready


def arrivals(rate: float, seed: int) -> Iterator[float]:
    """The times of a Poisson process, from 0."""
    rng, last = np.random.default_rng(seed), 0.0
    while True:
        times = last + np.cumsum(rng.exponential(1 / rate, 4096))
        yield from times.tolist()
        last = float(times[-1])


class Timings:
    """What `drive` and `run_timed` measure, in seconds."""

    def __init__(self) -> None:
        self.latency = array("d")
        self.late = array("d")  # How late each call of an open loop left, if a connection was free.
        self.idle = 0.0


def run_timed(work: Coroutine[Any, Any, None], timings: Timings) -> None:
    """Run it on an event loop of its own, and record how long that loop had nothing to do."""
    stopwatch = _Stopwatch()
    gc.freeze()  # A full collection of all that is loaded would show as latency.
    try:
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(stopwatch)) as runner:
            runner.run(work)
    finally:
        gc.unfreeze()
    timings.idle += stopwatch.idle


async def drive(
    calls: Iterator[_T],
    send: Callable[[_T], Awaitable[None]],
    connections: int,
    due: Iterator[float] | None,
    timings: Timings,
) -> None:
    """Send each call as soon as a connection is free, but not before it is `due`.

    Latency counts from when a call was due, not from when it left. Otherwise a controller that stalls would
    hold back the very calls that show the stall.
    """
    clock = asyncio.get_running_loop().time
    offsets: Iterator[float | None] = repeat(None) if due is None else due
    schedule = zip(calls, offsets, strict=False)
    started = clock()

    async def connection() -> None:
        free = started
        for call, offset in schedule:
            since = clock() if offset is None else started + offset
            if offset is not None and free <= since:
                await asyncio.sleep(since - clock())
                timings.late.append(max(clock() - since, 0))
            await send(call)
            free = clock()
            timings.latency.append(free - since)

    tasks = [asyncio.create_task(connection()) for _ in range(connections)]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def summary(timings: Timings, requests: int, seconds: float, connections: int, rate: float | None) -> Load:
    """The figures of a run that sent so many requests in so many seconds."""
    calls = len(timings.latency)
    # Nearest rank, so that each figure is a latency that some call had.
    latency = np.percentile(timings.latency or [0], list(_PERCENTILES.values()), method="inverted_cdf")
    late = float(np.percentile(timings.late or [0], 99))
    busy = min(max(1 - timings.idle / seconds, 0), 1)
    queued = (calls - len(timings.late)) / calls if rate and calls else 0
    return {
        "calls": calls,
        "connections": connections,
        "rate": rate,
        "throughput": requests / seconds,
        "latency_ms": dict(zip(_PERCENTILES, (1000 * latency).tolist(), strict=True)),
        "busy": busy,
        "late_ms": 1000 * late,
        "queued": queued,
        "limit": "generator"
        if busy >= _BUSY or late >= _LATE
        else "connections"
        if queued > _QUEUED
        else None,
    }
