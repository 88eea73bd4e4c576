"""Calls go to the shards in waves.

A commit has a fixed cost, and a wave pays it once for each shard. Left alone, each shard would commit as soon
as it is free, with a call or two, and nearly all the time would go to that. A call that comes alone does not
wait.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Final

# No call is held for longer, so that a shard that is slow or away does not hold up the others.
_LONGEST_WAIT_SECONDS: Final = 0.1


@dataclass
class _Wave:
    size: int = 0
    unanswered: int = 0
    released: asyncio.Event = field(default_factory=asyncio.Event)
    started: float = 0


class ShardBatching:
    """Holds calls back while an earlier wave of them is being committed, and then lets them go together.

    The callers that a wave has just answered usually call again at once. So the next wave waits for as many
    as that one had, but for no longer than that one took.
    """

    def __init__(self) -> None:
        self._current = _Wave()
        self._next = _Wave()
        self._expected_size = 0
        self._expected_until = 0.0
        self._timer: asyncio.Handle | None = None

    @contextlib.asynccontextmanager
    async def join(self) -> AsyncIterator[None]:
        """Wait for the next wave to start. It lasts until every call that joined it has left the block."""
        wave = self._next
        wave.size += 1
        wave.unanswered += 1
        try:
            if wave.size == 1 or (wave.size == self._expected_size and not self._current.unanswered):
                self._schedule()
            await wave.released.wait()
            yield
        finally:
            wave.unanswered -= 1
            if wave is self._current and not wave.unanswered:
                now = time.monotonic()
                self._expected_size = wave.size + self._next.size
                self._expected_until = now + min(now - wave.started, _LONGEST_WAIT_SECONDS / 2)
                if self._next.size:
                    self._schedule()

    def _schedule(self) -> None:
        """Decide when the next wave starts."""
        if self._current.unanswered:
            delay = _LONGEST_WAIT_SECONDS / 2
        elif self._next.size < self._expected_size:
            delay = self._expected_until - time.monotonic()
        else:
            delay = 0
        if self._timer:
            self._timer.cancel()
        # Even without a delay, the other calls of this turn of the event loop still join.
        self._timer = asyncio.get_running_loop().call_later(max(delay, 0), self._release)

    def _release(self) -> None:
        self._timer = None
        self._current, self._next = self._next, _Wave()
        self._current.started = time.monotonic()
        self._current.released.set()
