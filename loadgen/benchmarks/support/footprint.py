"""How much room a running controller and its store take."""

import contextlib
import re
from pathlib import Path

import httpx

from mme_loadgen.processes import Server


def resident_mb(server: Server) -> float:
    """What the process has resident now."""
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6


def folder_mb(folder: str) -> float:
    """The size of the files in a folder, such as a SQLite store with its write-ahead log."""
    size = 0
    for path in Path(folder).iterdir():
        with contextlib.suppress(FileNotFoundError):
            size += path.stat().st_size
    return size / 1e6


def metric(server: Server, name: str) -> float:
    """The value of one of the controller's metrics that has no label."""
    text = httpx.get(f"{server.url}/metrics", timeout=120).text
    return float(re.findall(rf"^{name} (.+)", text, re.MULTILINE)[0])
