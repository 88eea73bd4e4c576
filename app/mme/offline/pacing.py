"""Long Python loops that leave room for other threads."""

import time
from collections.abc import Iterable, Iterator
from typing import Final, TypeVar

_T = TypeVar("_T")

_TURN_SECONDS: Final = 0.001


def paced(items: Iterable[_T]) -> Iterator[_T]:
    """Yield the items, and release the GIL every millisecond.

    Without this, an event loop in another thread would wait 5 ms for the GIL after each system call.
    """
    due = time.perf_counter() + _TURN_SECONDS
    for item in items:
        yield item
        if time.perf_counter() > due:
            time.sleep(0)
            due = time.perf_counter() + _TURN_SECONDS
