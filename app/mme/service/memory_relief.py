"""Making room near the memory limit, by forgetting the coldest contents that have no copy."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Mapping
from typing import Final

from mme.errors import MmeError
from mme.service.commit.shard import Attempt, Shard
from mme.service.context import Context
from mme.service.live_network import LiveNetwork

# As shares of the limit: where forgetting starts, and where it stops. Forgetting rebuilds a shard's tables,
# so it is done in long strides, and while there is still room for a registration or a job.
_START: Final = 0.85
_STOP: Final = 0.65
# If too little could be forgotten, the next try comes once memory has grown by this share of the limit.
_RETRY_GROWTH: Final = 0.1
_SHARE_OF_A_SHARD: Final = (0.3, 0.6)  # how many of its contents go at once, at least and at most
# A shard that is this much smaller than the largest is not what fills the memory, and keeps its contents.
_SPARED_BELOW: Final = 0.1
_WORTH_REPEATING: Final = 0.9  # a shard that shrank to less than this share may have more to forget

_log = logging.getLogger(__name__)


class MemoryRelief:
    """Keeps the tables of all networks under the memory limit, so that no decision need be refused."""

    def __init__(self, context: Context, networks: Mapping[str, LiveNetwork]) -> None:
        self._context = context
        self._networks = networks
        self._limit = context.settings.max_memory_mb * 2**20
        self._least_since = 0
        """The least memory in use since the last try."""
        self._task: asyncio.Task[None] | None = None

    @property
    def is_needed(self) -> bool:
        """Whether memory is near the limit, and there may be something to forget."""
        used = self._used
        self._least_since = min(self._least_since, used)
        return used > max(_START * self._limit, self._least_since + _RETRY_GROWTH * self._limit)

    async def make_room(self) -> None:
        """Start forgetting, unless that is under way. Wait for its end only if the limit has been passed."""
        if not self._task or self._task.done():
            self._task = asyncio.create_task(self._relieve())
        if self._used > self._limit:
            await self.wait()

    async def wait(self) -> None:
        """Wait until no forgetting is under way."""
        if self._task:
            await asyncio.shield(self._task)

    @property
    def _used(self) -> int:
        """A job's memory is soon free again, so nothing is forgotten for its sake."""
        return self._context.memory_used - self._context.memory_reserved

    async def _relieve(self) -> None:
        """Forget from the largest shard, again and again. One that fails or hardly shrinks is passed over."""
        sizes = self._context.memory
        shards = {shard: network for network in self._networks.values() for shard in network.shards}
        smallest = _SPARED_BELOW * max((sizes.get(shard, 0) for shard in shards), default=0)
        while shards and (excess := self._used - _STOP * self._limit) > 0:
            shard = max(shards, key=lambda shard: sizes.get(shard, 0))
            size = sizes.get(shard, 0)
            if size <= smallest and self._used > self._limit:
                smallest = 0  # The large shards could not make enough room.
            if size > smallest:
                least, most = _SHARE_OF_A_SHARD
                share = 2 * excess / size  # a cold content has few cells, and frees half of the average
                with contextlib.suppress(MmeError):
                    await self._forget(shards[shard], shard, min(max(least, share), most))
            if not 0 < sizes.get(shard, 0) < _WORTH_REPEATING * size:
                del shards[shard]
        self._least_since = self._used
        if self._used > self._limit:
            _log.warning(
                "memory is past the limit, and what is left has copies or registered terms",
                extra={"bytes": self._used, "limit": self._limit},
            )

    async def _forget(self, network: LiveNetwork, shard: Shard, share: float) -> None:
        def forget(attempt: Attempt) -> int:
            count = attempt.engine.forget_cold(share)
            attempt.idle = not count
            return count

        if count := await shard.transact(forget, rows=math.inf):
            shard.compact_soon()
            self._context.metrics.forgotten.inc(count)
            network.config.log("memory is nearly full, so cold contents were forgotten", contents=count)
