"""Logs and memos in Valkey, through the scripts."""

import asyncio
import functools
import itertools
import math
import secrets
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, Final, NamedTuple, Self

from valkey.crc import VALKEY_CLUSTER_HASH_SLOTS, key_slot

from mme.errors import StoreError, UnavailableError
from mme.store.options import StoreOptions
from mme.store.protocol import ABSENT, FORMAT, Memos, Tail
from mme.store.valkey import scripts
from mme.store.valkey.cluster import Cluster
from mme.store.valkey.server import Argument, Script

#: The SDK's `Mme-Route` header is a content's shard, so this number is part of the API.
SHARDS: Final = 16

_FORMAT_KEY: Final = b"mme:format"
# Valkey refuses a value above 512 MB, and serves nobody else while it handles a long one.
_PART_BYTES: Final = 2**20
# Entries that compaction leaves, so that a replica that is a little behind need not load the image.
_KEPT_ENTRIES: Final = 256
_TURN_POLL_SECONDS: Final = (0.001, 0.02)  # at first, and at most


class _Keys(NamedTuple):
    slot: int
    log: tuple[bytes, ...]
    scratch: bytes
    memo_prefix: bytes

    def memos(self, keys: Iterable[str]) -> list[bytes]:
        return [self.memo_prefix + key.encode() for key in keys]


@functools.lru_cache(4096)
def _keys(log: str) -> _Keys:
    """Logs NAME/0 to NAME/15 each get a sixteenth of the slots to lie in. By chance alone, a primary of
    three would often have twice as many as another.
    """
    family, _, number = log.rpartition("/")
    band = (zlib.crc32(family.encode()) + int(number)) % SHARDS if number.isdecimal() else None
    for salt in itertools.count():
        prefix = f"mme:{{{log}#{salt}}}:".encode()
        if band is None or key_slot(prefix) * SHARDS // VALKEY_CLUSTER_HASH_SLOTS == band:
            break
    names = (b"head", b"image", b"records", b"turn", b"next")
    return _Keys(key_slot(prefix), tuple(prefix + n for n in names), prefix + b"scratch", prefix + b"memo:")


class ValkeyStore:
    shards = SHARDS
    shared = True

    def __init__(self, cluster: Cluster, options: StoreOptions) -> None:
        self._cluster, self._fenced = cluster, int(options.acks > 0)
        self._writer = secrets.token_hex(8)

    @classmethod
    async def open(cls, url: str, options: StoreOptions, *, read_only: bool = False) -> Self:
        cluster = Cluster(url, options)
        try:
            await cluster.open()
            (found,) = await cluster.run(
                key_slot(_FORMAT_KEY), scripts.FORMAT_VERSION, [_FORMAT_KEY], [] if read_only else [FORMAT]
            ) or [None]
            if found is None:
                raise StoreError("this Valkey holds no mme-cache store")
            if (version := found.decode(errors="replace")) != str(FORMAT):
                raise StoreError(f"the store has format version {version}, and this release reads {FORMAT}")
        except BaseException as error:
            await cluster.close()
            if isinstance(error, UnavailableError):
                raise StoreError(str(error)) from None
            raise
        return cls(cluster, options)

    async def read(self, log: str, after: str = ABSENT, *, turn: float = 0) -> Tail:
        pause, longest = _TURN_POLL_SECONDS
        while True:
            reply = await self._read(log, after, turn)
            if not reply:
                await asyncio.sleep(pause)
                pause = min(1.2 * pause, longest)
            elif len(reply) == 1:
                return Tail(reply[0].decode(), [], whole=not reply[0])
            elif tail := await self._read_on(log, after, reply):
                return tail

    async def append(
        self, log: str, after: str, record: bytes, *, replace: bool = False, memos: Memos | None = None
    ) -> str | None:
        keys, token, memos = _keys(log), secrets.token_hex(8), memos or Memos({}, 0)
        scratch, staged, last_part = await self._stage(keys, token, record)
        replace = replace or after == ABSENT
        version = f"0.0.{token}" if replace else f"{sum(_span(after)) + 1}.{staged + 1}.{token}"
        (written,) = await self._cluster.run(
            keys.slot,
            scripts.APPEND,
            [*keys.log, scratch, *keys.memos(memos.values)],
            [self._writer, after, version, int(replace), staged, last_part, *_values(memos)],
        )
        return version if written else None

    async def compact(self, log: str, through: str, record: bytes) -> None:
        keys = _keys(log)
        scratch, staged, last_part = await self._stage(keys, secrets.token_hex(8), record)
        await self._cluster.run(
            keys.slot, scripts.COMPACT, [*keys.log, scratch], [through, staged, last_part, _KEPT_ENTRIES]
        )

    async def delete(self, log: str) -> None:
        await self._cluster.run(_keys(log).slot, scripts.DELETE, _keys(log).log)

    async def put_memos(self, log: str, memos: Memos) -> None:
        if memos.values:
            keys = _keys(log)
            await self._cluster.run(keys.slot, scripts.PUT_MEMOS, keys.memos(memos.values), _values(memos))

    async def add_memos(self, log: str, memos: Memos) -> dict[str, bytes]:
        names = list(memos.values)
        found = await self._on_memos(log, scripts.ADD_MEMOS, names, *_values(memos))
        return {names[place]: value for place, value in found}

    async def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        return {keys[place]: value for place, value, _ in await self._on_memos(log, scripts.GET_MEMOS, keys)}

    async def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        keys, cursor, listed = _keys(log), b"", {}
        while cursor != b"0":
            cursor, found = await self._cluster.run(
                keys.slot, scripts.FIND_KEYS, [keys.scratch], [cursor or 0, keys.memo_prefix + b"*"]
            )
            names = [key.removeprefix(keys.memo_prefix).decode() for key in found]
            for place, value, left in await self._on_memos(log, scripts.GET_MEMOS, names):
                listed[names[place]] = value, left / 1000
        return listed

    async def close(self) -> None:
        await self._cluster.close()

    async def _read(
        self, log: str, after: str, turn: float, target: bytes = b"", offset: int = 0
    ) -> list[Any]:
        keys = _keys(log)
        arguments: list[Argument] = [
            self._writer,
            math.ceil(1000 * turn),
            self._fenced,
            after,
            target,
            offset,
        ]
        return await self._cluster.run(keys.slot, scripts.READ, [*keys.log, keys.scratch], arguments)

    async def _read_on(self, log: str, after: str, reply: list[Any]) -> Tail | None:
        """Fetch the rest of what a first reply announced. Returns None if it was replaced meanwhile."""
        target, start, images, total, *entries = reply
        while len(entries) < total:
            more = await self._read(log, after, 0, target, len(entries))
            if more[:4] != reply[:4]:
                return None
            entries += more[4:]
        records, place = [b"".join(entries[:images])] if images else [], images
        while place < total:
            end = place + 1 + _span(entries[place].decode())[1]
            records.append(b"".join(entries[place + 1 : end]))
            place = end
        return Tail(target.decode(), records, whole=start.decode() != after)

    async def _stage(self, keys: _Keys, token: str, record: bytes) -> tuple[bytes, int, bytes]:
        """Send all but a record's last part ahead. Returns their key, their number, and that part."""
        scratch, count = keys.scratch + token.encode(), max(0, len(record) - 1) // _PART_BYTES
        for start in range(0, count * _PART_BYTES, _PART_BYTES):
            await self._cluster.run(
                keys.slot, scripts.STAGE, [scratch], [record[start : start + _PART_BYTES]]
            )
        return scratch, count, record[count * _PART_BYTES :]

    async def _on_memos(self, log: str, script: Script, names: Sequence[str], *values: Argument) -> list[Any]:
        if not names:
            return []
        keys = _keys(log)
        return await self._cluster.run(
            keys.slot, script, [keys.scratch, *keys.memos(names)], [self._fenced, *values]
        )


def _span(version: str) -> tuple[int, int]:
    """The position of a version's record, and its number of parts."""
    position, parts, _ = version.split(".")
    return int(position), int(parts)


def _values(memos: Memos) -> list[Argument]:
    return [math.ceil(1000 * memos.seconds), *memos.values.values()]
