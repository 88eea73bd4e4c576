"""What every benchmark shares: a row of the report, a median, peak memory and stolen time."""

import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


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
    """The median time that `work` takes."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def peak_mb(process: int | str) -> float:
    """The most that a process has had resident."""
    status = Path(f"/proc/{process}/status").read_text()
    return sum(map(int, re.findall(r"VmHWM:\s*(\d+)", status))) * 1024 / 1e6


def cpu_ticks() -> tuple[int, int]:
    """Since boot: the time that a virtual machine's host withheld, and all the time that was wanted."""
    user, nice, system, _, _, irq, softirq, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return stolen, user + nice + system + irq + softirq + stolen
