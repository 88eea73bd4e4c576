"""Progress on standard error: a bar at a terminal, and a line now and then in a log."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    import rich.progress

_SECONDS_BETWEEN_LINES: Final = 5
_SECONDS_BETWEEN_FRAMES: Final = 0.1


def say(message: str) -> None:
    """Print a line on standard error, which keeps it out of a command's result."""
    print(message, file=sys.stderr)


class Display:
    """Call it with the name of a stage, how much of that is done, and how much there is, or 0 if unknown."""

    def __init__(self, bar: "rich.progress.Progress | None") -> None:
        self._bar: Final = bar
        self._stop: Final = threading.Event()
        self._stage = ""
        self._done = 0
        self._total = 0
        self._remark = ""
        self._due = 0.0 if bar else time.monotonic() + _SECONDS_BETWEEN_LINES

    def __call__(self, stage: str, done: int, total: int) -> None:
        """Show how far a stage is. A log gets a line when it ends, and every few seconds until then."""
        if stage != self._stage or 0 < total == done:
            self._remark = ""
        if stage != self._stage and self._bar:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(stage, total=total or None, state="")
        ends = 0 < total == done and (stage, done) != (self._stage, self._done)
        self._stage = stage
        self._done = done
        self._total = total
        self._show(at_once=ends)

    def remark(self, text: str) -> None:
        """Show this beside the present stage, until that changes."""
        self._remark = text
        self._show(at_once=False)

    def postpone(self) -> None:
        """Let the next line in a log wait for a whole interval from now."""
        if not self._bar:
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES

    @contextmanager
    def searching(self) -> Iterator[threading.Event]:
        """Meanwhile the first Ctrl-C sets the event, to end a search with its best result. The next quits."""

        def interrupt(*_: object) -> None:
            if self._stop.is_set():
                raise KeyboardInterrupt
            self._stop.set()

        # Only the main thread can handle a signal, and one that is ignored stays so.
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield self._stop
            return
        was_stopped = self._stop.is_set()
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield self._stop
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._stop.is_set() and not was_stopped:
            say("Interrupted: the search ends as at a time limit, with the best result so far")

    def _show(self, *, at_once: bool) -> None:
        now = time.monotonic()
        if now < self._due and not at_once:
            return
        count = (
            f"{self._done:,} of {self._total:,}" if self._total else f"{self._done:,}" if self._done else ""
        )
        state = ", ".join(filter(None, (count, self._remark)))
        if self._bar:
            self._bar.update(
                self._bar.task_ids[0], completed=self._done, total=self._total or None, state=state
            )
        else:
            say(f"{self._stage}: {state}".removesuffix(": "))
        self._due = now + (_SECONDS_BETWEEN_FRAMES if self._bar else _SECONDS_BETWEEN_LINES)


@contextmanager
def show_progress() -> Iterator[Display]:
    """A display that suits standard error. A bar is taken off the screen afterwards."""
    if not sys.stderr.isatty():
        yield Display(None)
        return

    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[state]}"),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,  # Drawing takes time from the thread that measures latency.
    ) as bar:
        yield Display(bar)
