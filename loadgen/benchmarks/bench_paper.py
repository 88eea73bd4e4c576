"""The whole reproduction of the paper, from the command to its report."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Final

from benchmarks.support.measuring import Row, median_seconds

_RUNS: Final = 100
_LIMIT_SECONDS: Final = 600


def run() -> Iterator[Row]:
    """Run `mme-loadgen paper` with two workers and with one, and compare their files."""
    with tempfile.TemporaryDirectory() as folder:
        # Two workers go first, so that they bear any compiling.
        two, one = (
            median_seconds(partial(_paper, Path(folder, str(workers)), workers), repeats=1)
            for workers in (2, 1)
        )
        same = _files(Path(folder, "1")) == _files(Path(folder, "2"))
    yield Row(
        f"Reproduce the paper, {_RUNS} runs, two workers",
        f"{two:.0f} s",
        f"one worker: {one:.0f} s",
        f"{one / two:.1f}×, {'the same' if same else 'other'} files",
        "under 10 minutes, the same files",
        same and two < _LIMIT_SECONDS,
    )


def _paper(out: Path, workers: int) -> None:
    command = [sys.executable, "-m", "mme_loadgen", "paper", "--out", str(out), "--workers", str(workers)]
    subprocess.run([*command, "--runs", str(_RUNS)], check=True, stdout=subprocess.DEVNULL)


def _files(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}
