"""Which body each idempotency key was first used with, in a network of several shards.

Another body under the same key might concern other shards, whose receipts know nothing of it. A claim is a
memo and in no shard's log, so it sets off no conflict between replicas that are routed by content.
"""

import asyncio
from collections.abc import Mapping

from mme.service.commit.idempotency import check_same_body
from mme.service.context import Context
from mme.store import Memos


class KeyClaims:
    """Keys that queue up during one write go together in the next."""

    def __init__(self, context: Context, log: str) -> None:
        self._store, self._seconds, self._log = context.store, context.settings.idempotency_ttl, log
        self._queued: dict[str, bytes] = {}
        self._next: asyncio.Task[Mapping[str, bytes]] | None = None
        self._writing = asyncio.Lock()

    async def claim(self, key: str, digest: bytes) -> bool:
        """Tie the key to the body with that digest, and return whether the key is new.

        Raises `InvalidInputError` if it is tied to another body.
        """
        first = key not in self._queued
        queued = self._queued.setdefault(key, digest)
        self._next = self._next or asyncio.create_task(self._write())
        found = await asyncio.shield(self._next)
        check_same_body(found.get(key, queued), digest)
        return first and key not in found

    async def is_claimed(self, key: str, digest: bytes) -> bool:
        """Whether the key is tied to this body. Raises `InvalidInputError` if it is tied to another."""
        found = await self._store.get_memos(self._log, [key])
        check_same_body(found.get(key, digest), digest)
        return key in found

    async def release(self, key: str) -> None:
        """Free the key of a call that was refused."""
        await self._store.put_memos(self._log, Memos({key: b""}, 0))

    async def _write(self) -> Mapping[str, bytes]:
        async with self._writing:
            queued, self._queued, self._next = self._queued, {}, None
            return await self._store.add_memos(self._log, Memos(queued, self._seconds))
