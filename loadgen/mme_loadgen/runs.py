"""One run of a trace against a controller, in this process or over HTTP, and its result."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Final, Protocol

import numpy as np

from mme.formats import Trace
from mme.offline import ComparisonDocument, SolveOptions
from mme.offline.documents import Amounts

#: Hears the name of a stage, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]
#: The same within one stage.
Advance = Callable[[int, int], None]

REGISTERING: Final = "Registering contents"
DECIDING: Final = "Deciding requests"
SOLVING: Final = "Solving the optimum"

EXACTLY: Final = SolveOptions()

_CONTENTS_AT_ONCE: Final = 10_000


def quiet(stage: str, done: int, total: int) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Result:
    """What a run cost."""

    requests: int
    online: Amounts
    seconds: float
    """For the decisions alone."""
    served: dict[str, int]
    """How many requests of this run were served `local`ly, by a `neighbour` and by the `origin`."""
    comparison: ComparisonDocument | None

    def as_json(self) -> dict[str, Any]:
        if self.comparison is None:
            return {"requests": self.requests, "online": self.online, "seconds": self.seconds}
        return {**self.comparison, "seconds": self.seconds, "served": self.served}


class Controller(Protocol):
    """Whatever decides the requests of one trace."""

    def register(self, sizes: dict[str, float]) -> None: ...

    def decide(self, batches: Iterator[slice], answered: Callable[[int], None]) -> None:
        """Answer those rows of the trace, and tell `answered` how many each time."""

    def served(self) -> dict[str, int]: ...

    def bill(self) -> tuple[int, Amounts]:
        """The number of requests, and their cost."""

    def compare(self, options: SolveOptions, advance: Advance) -> ComparisonDocument: ...


def run(
    controller: Controller, trace: Trace, batch: int, compare: SolveOptions | None, progress: Progress
) -> Result:
    """Register the sizes, send the requests `batch` at a time, and set the bill beside the optimum."""
    sized = np.flatnonzero(trace.size != 1)  # the others need no registration
    for rows in _slices(len(sized), _CONTENTS_AT_ONCE):
        progress(REGISTERING, rows.start, len(sized))
        ids = (trace.contents[number] for number in sized[rows].tolist())
        controller.register(dict(zip(ids, trace.size[sized[rows]].tolist(), strict=True)))

    done = 0

    def answered(requests: int) -> None:
        nonlocal done
        done += requests
        progress(DECIDING, done, len(trace))

    answered(0)
    started = time.perf_counter()
    controller.decide(_slices(len(trace), batch), answered)
    seconds = time.perf_counter() - started

    if compare is None:
        return Result(*controller.bill(), seconds, controller.served(), None)
    progress(SOLVING, 0, len(trace.contents))
    comparison = controller.compare(compare, partial(progress, SOLVING))
    return Result(comparison["requests"], comparison["online"], seconds, controller.served(), comparison)


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
