"""Progress on standard error: a bar at a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from mme_loadgen.runs import Progress

_SECONDS_BETWEEN_LINES: Final = 5
_SECONDS_BETWEEN_FRAMES: Final = 0.1


def say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def show_progress() -> Iterator["Progress"]:
    """A total of 0 stands for one that is not known."""
    if not sys.stderr.isatty():
        yield _Lines()
        return

    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,  # drawing takes time from the thread that measures latency
    )
    shown, due = "", 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal shown, due
        if stage != shown:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total or None, count=_count(done, total))
            shown = stage
        if (now := time.monotonic()) >= due:
            bar.update(bar.task_ids[0], completed=done, total=total or None, count=_count(done, total))
            due = now + _SECONDS_BETWEEN_FRAMES

    with bar:
        yield show


class _Lines:
    def __init__(self) -> None:
        self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
        self._finished = ""

    def __call__(self, stage: str, done: int, total: int) -> None:
        finished = 0 < total == done
        if stage != self._finished and (finished or time.monotonic() >= self._due):
            say(f"{stage}: {_count(done, total)}".removesuffix(": "))
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
            self._finished = stage if finished else ""


def _count(done: int, total: int) -> str:
    return f"{done:,} of {total:,}" if total else f"{done:,}" if done else ""
