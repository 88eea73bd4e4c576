"""Long Python loops that leave room for other threads."""

import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

_T = TypeVar("_T")


def paced(items: Iterable[_T], step: int = 256) -> Iterator[_T]:
    """Give up the GIL every `step` items. Else an event loop waits 5 ms for it after each system call."""
    rest = iter(items)
    while some := list(islice(rest, step)):
        yield from some
        if len(some) == step:
            time.sleep(0)
