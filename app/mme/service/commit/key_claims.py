"""Which body each idempotency key was first used with, in a network of several shards.

Another body under the same key might concern other shards, whose receipts know nothing of it. A claim is a
memo and in no shard's log, so it sets off no conflict between replicas that are routed by content.
"""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

from mme.service.commit.idempotency import KEPT_DIGEST_BYTES, check_same_body, part_key
from mme.service.context import Context
from mme.store import Memos


class Claim(NamedTuple):
    """A key that is tied to a body."""

    part_key: str
    """The key of the receipts that the shards keep."""
    is_new: bool


class KeyClaims:
    """The claims of one network. Keys that queue up during one write go together in the next."""

    def __init__(self, context: Context, log: str) -> None:
        self._store = context.store
        self._seconds = context.settings.idempotency_ttl
        self._log = log
        self._queued: dict[str, bytes] = {}
        self._next: asyncio.Task[Mapping[str, bytes]] | None = None
        self._writing = asyncio.Lock()

    async def claim(self, key: str, digest: bytes) -> Claim:
        """Tie the key to the body with that digest. Raises as `check_same_body` does."""
        first = key not in self._queued
        queued = self._queued.setdefault(key, digest[:KEPT_DIGEST_BYTES])
        self._next = self._next or asyncio.create_task(self._write())
        found = await asyncio.shield(self._next)
        claim = found.get(key, queued)
        check_same_body(claim, digest)
        return Claim(part_key(key, claim), is_new=first and key not in found)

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
            queued, self._queued = self._queued, {}
            self._next = None
            return await self._store.add_memos(self._log, Memos(queued, self._seconds))
