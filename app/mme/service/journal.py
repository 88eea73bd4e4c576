"""One log of a store, as a process follows it: a record of everything, then records of changes."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Final

from mme.service.records import Record, decode, encode
from mme.store import ABSENT, Memos, Store, Tail

# A log is rewritten once its changes outweigh twice its first record. So its size, and the time to read
# it, follow the state and not the number of writes, and rewriting costs a constant share of the time.
_GROWTH: Final = 2
_LEAST_WEIGHT: Final = 2**20
_RECORD_WEIGHT: Final = 2**11  # replaying any record takes about as long as this many bytes do


class Journal:
    def __init__(self, store: Store, log: str) -> None:
        self.store: Final = store
        self.log: Final = log
        #: False until the log has been read, and after a write that failed or met a conflict.
        self.followed = False
        self._version = ABSENT
        self._first = self._weight = 0

    @property
    def overgrown(self) -> bool:
        return self._weight > max(_LEAST_WEIGHT, _GROWTH * self._first)

    async def catch_up(self, take: Callable[[Tail], Awaitable[None]]) -> bool:
        """Hand `take` what has been written since the last call. Returns whether there was anything."""
        if self.followed and not self.store.shared:
            return False
        tail = await self.store.read(self.log, self._version)
        news = tail.whole or bool(tail.records)
        if news:
            self.followed, self._version = False, ABSENT  # if `take` fails half way, start over
            await take(tail)
            self._weigh(tail.records, tail.whole)
        self.followed, self._version = True, tail.version
        return news

    async def append(self, record: bytes, *, replace: bool = False, memos: Memos | None = None) -> bool:
        """Returns False if the log has moved on, and nothing was written."""
        self.followed = False
        version = await self.store.append(self.log, self._version, record, replace=replace, memos=memos)
        if version is None:
            return False
        self._weigh([record], replace)
        self.followed, self._version = True, version
        return True

    async def delete(self) -> None:
        self.followed = False
        await self.store.delete(self.log)

    def _weigh(self, records: list[bytes], whole: bool) -> None:
        if whole:
            self._first, self._weight, records = len(records[0]) if records else 0, 0, records[1:]
        self._weight += sum(len(record) + _RECORD_WEIGHT for record in records)


class Document:
    """A small mapping that every replica can read and change. A change to None removes a key."""

    def __init__(self, store: Store, log: str) -> None:
        self.values: Mapping[str, Any] = {}
        self._journal = Journal(store, log)
        self._lock = asyncio.Lock()

    async def sync(self) -> None:
        async with self._lock:
            await self._journal.catch_up(self._take)

    async def update(self, change: Callable[[], Record]) -> bool:
        """`change` looks at `values` and says what to set. It runs again after a conflict.

        Returns whether it changed anything.
        """
        async with self._lock:
            while True:
                await self._journal.catch_up(self._take)
                changes = {key: value for key, value in change().items() if self.values.get(key) != value}
                if not changes:
                    return False
                values = _merged(self.values, [changes])
                replace = self._journal.overgrown or not self.values
                if await self._journal.append(encode(values if replace else changes), replace=replace):
                    self.values = values
                    return True

    async def delete(self) -> None:
        async with self._lock:
            await self._journal.delete()
            self.values = {}

    async def _take(self, tail: Tail) -> None:
        self.values = _merged({} if tail.whole else self.values, list(map(decode, tail.records)))


def _merged(values: Mapping[str, Any], changes: list[Record]) -> Record:
    merged = dict(values)
    for change in changes:
        merged |= change
    return {key: value for key, value in merged.items() if value is not None}
