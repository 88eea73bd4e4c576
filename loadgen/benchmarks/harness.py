"""What every benchmark shares: a row of the report, and a median."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One figure, beside its baseline from the same run."""

    name: str
    measured: str
    baseline: str = ""
    result: str = ""
    """The ratio, or whatever the target is about."""
    target: str = ""
    met: bool | None = None
    """None where there is no target."""


def median_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)
