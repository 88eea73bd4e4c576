"""Long Python loops that leave room for other threads."""

import time
from collections.abc import Iterable, Iterator
from typing import Final, TypeVar

_T = TypeVar("_T")

_TURN_SECONDS: Final = 0.001


def paced(items: Iterable[_T]) -> Iterator[_T]:
    """Give up the GIL often. An event loop would otherwise wait 5 ms for it after each system call."""
    due = time.perf_counter() + _TURN_SECONDS
    for item in items:
        yield item
        if time.perf_counter() > due:
            time.sleep(0)
            due = time.perf_counter() + _TURN_SECONDS
