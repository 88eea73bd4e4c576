"""How many cores this process can keep busy. In a container that is often far fewer than the host has."""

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
    quotas = [quota for group in _control_groups(root) if (quota := _quota(group))]
    return math.ceil(min([cores, *quotas]))


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose quotas bind it too."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        # Version 2 has a single tree, and names no controllers. Version 1 has a tree for each set of them.
        if not controllers or "cpu" in controllers.split(","):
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
