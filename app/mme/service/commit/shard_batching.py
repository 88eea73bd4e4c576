"""Calls go to the shards in waves.

Left alone, each shard commits as soon as it is free, so its groups hold a call or two and nearly all the
time goes to what a commit costs whatever its size. A call that arrives alone does not wait.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Final

# So that a shard that is slow or away does not hold up the others.
_LONGEST_WAIT_SECONDS: Final = 0.05


@dataclass
class _Wave:
    calls: int = 0
    released: asyncio.Event = field(default_factory=asyncio.Event)


class ShardBatching:
    """Holds calls back while an earlier wave of them is being committed, and then lets them go together."""

    def __init__(self) -> None:
        self._current, self._next = _Wave(), _Wave()
        self._timer: asyncio.TimerHandle | None = None

    @contextlib.asynccontextmanager
    async def join(self) -> AsyncIterator[None]:
        """Wait for the wave that is under way to end."""
        wave = self._next
        wave.calls += 1
        try:
            if not self._current.calls:
                self._release()
            elif not self._timer:
                self._timer = asyncio.get_running_loop().call_later(_LONGEST_WAIT_SECONDS, self._release)
            await wave.released.wait()
            yield
        finally:
            wave.calls -= 1
            if not self._current.calls and self._next.calls:
                self._release()

    def _release(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._current, self._next, self._timer = self._next, _Wave(), None
        self._current.released.set()
