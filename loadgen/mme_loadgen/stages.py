"""The stages of a run, and how it tells its caller where it is."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final, Protocol, runtime_checkable

#: Hears the name of a stage, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]

REGISTERING: Final = "Registering contents"
DECIDING: Final = "Deciding requests"
SOLVING: Final = "Solving the optimum"


def quiet(stage: str, done: int, total: int) -> None:
    """Show no progress."""


@runtime_checkable
class _Display(Protocol):
    """The commands' `Progress`, which can also show a remark and end a search on Ctrl-C."""

    def remark(self, text: str) -> None: ...

    def searching(self) -> contextlib.AbstractContextManager[threading.Event]: ...


@dataclass(frozen=True)
class Watch:
    """What follows one search for the optimum. These are the arguments of `solve` with the same names."""

    progress: Callable[[int, int], None]
    on_bounds: Callable[[float, float], None]
    stop: threading.Event


@contextlib.contextmanager
def watching(progress: Progress, online: float) -> Iterator[Watch]:
    """Follow a search of the optimum. Its bounds are shown as the range of the ratio for that online cost."""

    def on_bounds(lower: float, upper: float) -> None:
        if isinstance(progress, _Display) and lower > 0:
            progress.remark(f"ratio {online / upper:,.4f} to {online / lower:,.4f}")

    idle = contextlib.nullcontext(threading.Event())
    with progress.searching() if isinstance(progress, _Display) else idle as stop:
        yield Watch(lambda done, total: progress(SOLVING, done, total), on_bounds, stop)
