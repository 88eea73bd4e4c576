"""The cores and the memory that this process can use. In a container they are often far below the host's."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path


def usable_cpus(root: Path = Path("/")) -> int:
    """Return the number of cores that this process may run on, or its CPU quota if that is lower.

    A quota is rounded up to whole cores. `root` is the folder that holds `proc` and `sys`.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [quota for group in _control_groups(root, "cpu") if (quota := _quota(group))]
    return math.ceil(min([cores, *quotas]))


def usable_memory(root: Path = Path("/")) -> float:
    """Return the machine's memory in bytes, or this process's limit if that is lower. Infinity if unknown."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for group in _control_groups(root, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((group / name).read_text()))
    return min(limits)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose quotas bind it too."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        # Version 2 has a single tree, and names no controllers. Version 1 has a tree for each set of them.
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / level


def _quota(group: Path) -> float | None:
    """The group's quota in cores, or None if it has none."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        # No quota is written as "max" in version 2, and as -1 in version 1.
        with contextlib.suppress(OSError, ValueError):
            allowed, period = map(int, " ".join((group / name).read_text() for name in files).split())
            return allowed / period if allowed > 0 else None
    return None
