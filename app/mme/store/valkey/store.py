"""Logs and memos in Valkey, through the scripts."""

import asyncio
import contextlib
import itertools
import math
import secrets
from collections.abc import Sequence
from typing import Any, Final, Self

from typing_extensions import override
from valkey.crc import key_slot

from mme.errors import StoreError, UnavailableError
from mme.store.options import StoreOptions
from mme.store.protocol import ABSENT, Memos, Store, Tail
from mme.store.valkey import scripts
from mme.store.valkey.cluster import Cluster
from mme.store.valkey.keys import SHARDS, Keys, keys_of, starting_with
from mme.store.valkey.migration import bring_up_to_date
from mme.store.valkey.server import Argument, Script

# Valkey refuses a value above 512 MB, and serves nobody else while it handles a long one. A part and its
# header stay just within a size that the allocator hands out.
_PART_BYTES: Final = 2**20 - 64
# Compaction leaves this many entries, so that a replica that is a little behind need not load the image.
_KEPT_ENTRIES: Final = 256
# A compaction leaves this much memory free for the appends that go on meanwhile.
_HEADROOM_BYTES: Final = 2 * 2**20
_KEYS_AT_ONCE: Final = 1000
_FIRST_TURN_POLL_SECONDS: Final = 0.001
_LONGEST_TURN_POLL_SECONDS: Final = 0.02
_NO_MEMOS: Final = Memos({}, 0)


class ValkeyStore(Store):
    """A `Store` on a Valkey server or cluster, which several controllers can share."""

    shards = SHARDS
    shared = True

    def __init__(self, cluster: Cluster, options: StoreOptions) -> None:
        self._cluster = cluster
        self._fenced = int(options.acks > 0)
        self._writer = secrets.token_hex(8)
        self._tokens = itertools.count(secrets.randbits(63))
        # The parts of a writer that has died hold their memory for this long.
        self._staging_seconds = math.ceil(3 * options.timeout)

    @classmethod
    async def open(cls, url: str, options: StoreOptions, *, read_only: bool = False) -> Self:
        """Connect, check the servers and the user's rights, and migrate an older store.

        Raises `StoreError`, with the cause, if the store cannot be used.
        """
        needed = list(scripts.READING_COMMANDS)
        if options.acks or not read_only:
            needed += scripts.WRITING_COMMANDS
        if options.acks:
            needed.append("WAIT 0 0")
        cluster = Cluster(url, options)
        try:
            await cluster.open(needed)
            await bring_up_to_date(cluster, read_only=read_only)
        except BaseException as error:
            await cluster.close()
            if isinstance(error, UnavailableError):
                raise StoreError(str(error)) from None
            raise
        return cls(cluster, options)

    @override
    async def read(self, log: str, after: str = ABSENT, *, turn: float = 0) -> Tail:
        pause = _FIRST_TURN_POLL_SECONDS
        while True:
            reply = await self._read(log, after, turn)
            if not reply:
                await asyncio.sleep(pause)
                pause = min(1.2 * pause, _LONGEST_TURN_POLL_SECONDS)
            elif len(reply) == 1:
                return Tail(reply[0].decode(), [], whole=not reply[0])
            elif tail := await self._read_on(log, after, reply):
                return tail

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
        keys = keys_of(log)
        memos = memos or _NO_MEMOS
        replace = replace or after == ABSENT
        staged, last_part = _last_part(record)
        position = sum(_span(after)) + 1 if after else 0
        version = f"{position}.{0 if replace else staged + 1}.{self._new_token()}"
        (written,) = await self._write(
            keys,
            record,
            scripts.APPEND_EVEN_IF_FULL if even_if_full else scripts.APPEND,
            keys.memos(memos.values),
            [self._writer, after, version, int(replace), staged, last_part, *_values(memos)],
        )
        return version if written else None

    @override
    async def compact(self, log: str, through: str, record: bytes) -> None:
        staged, last_part = _last_part(record)
        arguments: list[Argument] = [through, staged, last_part, _KEPT_ENTRIES]
        await self._write(keys_of(log), record, scripts.COMPACT, [], arguments)

    @override
    async def delete(self, log: str) -> None:
        await self._delete_keys(keys_of(log).log)

    @override
    async def delete_group(self, group: str) -> None:
        async for found in self._cluster.scan(starting_with(f"mme:{{{group}/".encode())):
            await self._delete_keys(found)

    @override
    async def put_memos(self, log: str, memos: Memos) -> None:
        keys = keys_of(log)
        if not (memos.values and memos.seconds):
            await self._delete_keys(keys.memos(memos.values))
        else:
            await self._cluster.run(keys.slot, scripts.PUT_MEMOS, keys.memos(memos.values), _values(memos))

    @override
    async def add_memos(self, log: str, memos: Memos) -> dict[str, bytes]:
        names = list(memos.values)
        found = await self._on_memos(log, scripts.ADD_MEMOS, names, *_values(memos))
        return {names[place]: value for place, value in found}

    @override
    async def get_memos(self, log: str, keys: Sequence[str]) -> dict[str, bytes]:
        return {keys[place]: value for place, value, _ in await self._on_memos(log, scripts.GET_MEMOS, keys)}

    @override
    async def list_memos(self, log: str) -> dict[str, tuple[bytes, float]]:
        keys = keys_of(log)
        listed = {}
        async for found in self._cluster.scan(starting_with(keys.memo_prefix), keys.slot):
            names = [key.removeprefix(keys.memo_prefix).decode() for key in found]
            for place, value, milliseconds in await self._on_memos(log, scripts.GET_MEMOS, names):
                listed[names[place]] = value, milliseconds / 1000
        return listed

    @override
    async def close(self) -> None:
        await self._cluster.close()

    def _new_token(self) -> str:
        """A name that no other write has. Each writer counts on from a random number of its own."""
        return f"{next(self._tokens):x}"

    async def _read(
        self, log: str, after: str, turn: float, target: bytes = b"", offset: int = 0
    ) -> list[Any]:
        keys = keys_of(log)
        milliseconds = math.ceil(1000 * turn)
        arguments: list[Argument] = [self._writer, milliseconds, self._fenced, after, target, offset]
        return await self._cluster.run(keys.slot, scripts.READ, [*keys.log, keys.scratch], arguments)

    async def _read_on(self, log: str, after: str, reply: list[Any]) -> Tail | None:
        """Fetch the rest of what a first reply announced. Returns None if the log was rewritten meanwhile."""
        target, start, images, total, *entries = reply
        while len(entries) < total:
            more = await self._read(log, after, 0, target, len(entries))
            if more[:4] != reply[:4]:
                return None
            entries += more[4:]
        records = [b"".join(entries[:images])] if images else []
        place = images
        while place < total:
            end = place + 1 + _span(entries[place].decode())[1]
            records.append(b"".join(entries[place + 1 : end]))
            place = end
        return Tail(target.decode(), records, whole=start.decode() != after)

    async def _write(
        self, keys: Keys, record: bytes, script: Script, memo_keys: list[bytes], arguments: list[Argument]
    ) -> list[Any]:
        """Send all but the record's last part ahead, and then run the script that takes them over."""
        scratch = keys.scratch + self._new_token().encode()
        starts = range(0, len(record) - _PART_BYTES, _PART_BYTES)
        if starts:
            await self._cluster.primary(keys.slot).check_room(len(record) + _HEADROOM_BYTES)
        try:
            for start in starts:
                part = record[start : start + _PART_BYTES]
                await self._cluster.run(keys.slot, scripts.STAGE, [scratch], [part, self._staging_seconds])
            return await self._cluster.run(keys.slot, script, [*keys.log, scratch, *memo_keys], arguments)
        except UnavailableError:
            if starts:
                # Left to expire, the parts would hold memory that other writes may need.
                with contextlib.suppress(UnavailableError):
                    await self._delete_keys([scratch])
            raise

    async def _delete_keys(self, keys: Sequence[bytes]) -> None:
        # The keys of one log share everything up to the end of their hash tag, and so their slot.
        for tag, group in itertools.groupby(sorted(keys), lambda key: key[: key.index(b"}") + 1]):
            while some := list(itertools.islice(group, _KEYS_AT_ONCE)):
                await self._cluster.run(key_slot(tag), scripts.DELETE, some)

    async def _on_memos(self, log: str, script: Script, names: Sequence[str], *values: Argument) -> list[Any]:
        if not names:
            return []
        keys = keys_of(log)
        return await self._cluster.run(
            keys.slot, script, [keys.scratch, *keys.memos(names)], [self._fenced, *values]
        )


def _span(version: str) -> tuple[int, int]:
    """The position of a version's record, and its number of parts."""
    position, parts, _ = version.split(".")
    return int(position), int(parts)


def _last_part(record: bytes) -> tuple[int, bytes]:
    """The number of parts that come before a record's last one, and that part."""
    earlier = max(0, len(record) - 1) // _PART_BYTES
    return earlier, record[earlier * _PART_BYTES :]


def _values(memos: Memos) -> list[Argument]:
    return [math.ceil(1000 * memos.seconds), *memos.values.values()]
