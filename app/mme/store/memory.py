"""A store that lasts as long as the process."""

import heapq
import time
from collections.abc import Sequence

from typing_extensions import override

from mme.store.protocol import ABSENT, Memos, Store, Tail


class MemoryStore(Store):
    """A `Store` in dictionaries."""

    shards = 1
    shared = False

    def __init__(self) -> None:
        #: Each log's version, and the records that led to it.
        self._logs: dict[str, tuple[int, list[bytes]]] = {}
        self._memos: dict[tuple[str, str], tuple[float, bytes]] = {}
        self._expiries: list[tuple[float, str, str]] = []

    @override
    async def read(self, log: str, after: str = ABSENT, *, turn: float = 0) -> Tail:
        version, records = self._logs.get(log, (0, []))
        missed = version - int(after or 0)
        whole = not 0 <= missed < len(records)
        return Tail(str(version or ABSENT), records[0 if whole else len(records) - missed :], whole)

    @override
    async def append(
        self,
        log: str,
        after: str,
        record: bytes,
        *,
        replace: bool = False,
        memos: Memos | None = None,
        even_if_full: bool = False,
    ) -> str | None:
        version, records = self._logs.get(log, (0, []))
        if version != int(after or 0) or (memos and await self.get_memos(log, list(memos.values))):
            return None
        if replace:
            records.clear()
        records.append(record)
        self._logs[log] = version + 1, records
        if memos:
            await self.put_memos(log, memos)
        return str(version + 1)

    @override
    async def compact(self, log: str, through: str, record: bytes) -> None:
        version, records = self._logs.get(log, (0, []))
        if 0 <= (later := version - int(through)) < len(records):
            records[: len(records) - later] = [record]

    @override
    async def delete(self, log: str) -> None:
        self._logs.pop(log, None)

    @override
    async def delete_group(self, group: str) -> None:
        prefix = group + "/"
        self._logs = {log: kept for log, kept in self._logs.items() if not log.startswith(prefix)}
        self._memos = {name: memo for name, memo in self._memos.items() if not name[0].startswith(prefix)}
        self._expiries = sorted(entry for entry in self._expiries if not entry[1].startswith(prefix))

    @override
    async def put_memos(self, log: str, memos: Memos) -> None:
        self._expire()
        expiry = time.monotonic() + memos.seconds
        for key, value in memos.values.items():
            self._memos[log, key] = expiry, value
            heapq.heappush(self._expiries, (expiry, log, key))

    @override
    async def add_memos(self, log: str, memos: Memos) -> dict[str, bytes]:
        found = await self.get_memos(log, list(memos.values))
        await self.put_memos(log, memos.without(found))
        return found

    @override
    async def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        self._expire()
        return {key: self._memos[log, key][1] for key in keys if (log, key) in self._memos}

    @override
    async def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        self._expire()
        now = time.monotonic()
        return {key: (value, end - now) for (own, key), (end, value) in self._memos.items() if own == log}

    @override
    async def close(self) -> None:
        pass

    def _expire(self) -> None:
        now = time.monotonic()
        while self._expiries and self._expiries[0][0] <= now:
            _, log, key = heapq.heappop(self._expiries)
            if (log, key) in self._memos and self._memos[log, key][0] <= now:
                del self._memos[log, key]
