"""Everything in a store as one file, and back into any store.

The file is a mark, the format version, a record compressed with Zstandard, and the SHA-256 of all that.
"""

import contextlib
import hashlib
import math
import secrets
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Final, Self

import zstandard

from mme.errors import ConflictError, InvalidInputError, MmeError, NotFoundError, StoreError
from mme.service.calls import MOVED
from mme.service.context import Context
from mme.service.journal import Document
from mme.service.layout import CATALOG, JOBS, claims_log, config_log, shard_log
from mme.service.network import LiveNetwork, shards_for
from mme.service.records import Record, decode, encode
from mme.service.resharding import reshard
from mme.settings import Settings
from mme.store import ABSENT, FORMAT, Memos, Store
from mme.store.memory import MemoryStore

MARK: Final = b"mme-cache backup\n"

_VERSION_BYTES: Final = 4
_DIGEST_BYTES: Final = 32
_MEMOS_AT_ONCE: Final = 1000
_EXPIRY_STEP: Final = 60  # seconds; memos that expire within one are written together

#: Each memo's value, and the time at which it expires.
SavedMemos = dict[str, tuple[bytes, float]]


@dataclass(frozen=True)
class SavedNetwork:
    config: Mapping[str, Any]
    logs: list[list[bytes]]
    """For each shard, like the receipts."""
    receipts: list[SavedMemos]
    claims: SavedMemos


@dataclass(frozen=True)
class Backup:
    networks: Mapping[str, SavedNetwork]
    jobs: SavedMemos

    def to_bytes(self) -> bytes:
        networks = {name: vars(network) for name, network in self.networks.items()}
        data = MARK + FORMAT.to_bytes(_VERSION_BYTES)
        data += zstandard.compress(encode({"networks": networks, "jobs": self.jobs}))
        return data + hashlib.sha256(data).digest()

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> Self:
        if not data.startswith(MARK):
            raise InvalidInputError(f"{name}: this is not a backup made by `mme export`")
        start, checked = len(MARK) + _VERSION_BYTES, memoryview(data)[:-_DIGEST_BYTES]
        if len(data) >= start and (version := int.from_bytes(data[len(MARK) : start])) != FORMAT:
            raise InvalidInputError(f"{name}: has format version {version}, and this release reads {FORMAT}")
        if hashlib.sha256(checked).digest() != data[-_DIGEST_BYTES:]:
            raise InvalidInputError(f"{name}: the backup is cut short or damaged: its checksum is wrong")
        record = decode(zstandard.decompress(checked[start:]))
        return cls(
            {name: SavedNetwork(**saved) for name, saved in record["networks"].items()}, record["jobs"]
        )

    def only(self, names: Collection[str]) -> "Backup":
        if missing := set(names) - set(self.networks):
            raise NotFoundError(f"the backup has no network {min(missing)!r}")
        return Backup({name: self.networks[name] for name in names}, {})

    @property
    def job_count(self) -> int:
        return sum(key.endswith("/end") for key in self.jobs)


async def export(store: Store) -> Backup:
    """It has all that was answered before it began, even while controllers go on writing."""
    catalog = Document(store, CATALOG)
    await catalog.sync()
    networks = {name: await _save(store, name, *entry) for name, entry in catalog.values.items()}
    jobs = await _save_memos(store, JOBS)
    return Backup(
        {name: network for name, network in networks.items() if network},
        {key: memo for key, memo in jobs.items() if key.endswith(("/end", "/result"))},
    )


async def restore(store: Store, backup: Backup) -> dict[str, int]:
    """Add the backup's networks, all or none. Returns how many shards each has now.

    Each gets a new uid. Its feeds may lack orders that a station has seen, so old cursors must be reset.
    """
    catalog = Document(store, CATALOG)
    entries: Record = {}

    def add() -> Record:
        if taken := catalog.values.keys() & backup.networks.keys():
            raise ConflictError(
                f"the store already has a network {min(taken)!r}, so nothing was imported; "
                "delete it first, or pick the others with --only"
            )
        return entries

    await catalog.update(add)  # with nothing to add yet: refuse before doing the work
    # No controller sees these logs until the catalog names them, which it does in one write.
    written: list[str] = []
    try:
        for name, saved in backup.networks.items():
            uid = secrets.token_hex(8)
            entries[name] = [uid, await _restore(store, saved, uid, written)]
        await _restore_memos(store, JOBS, backup.jobs)
    except BaseException:
        await _remove(store, written)
        raise
    try:
        await catalog.update(add)
    except ConflictError:  # after any other error, the write may have happened
        await _remove(store, written)
        raise
    return {name: shards for name, (_, shards) in entries.items()}


async def _save(store: Store, name: str, uid: str, shards: int) -> SavedNetwork | None:
    """Returns None if it is deleted meanwhile."""
    config = Document(store, config_log(uid))
    await config.sync()
    while before := config.values:
        # Receipts first, so that none tells of requests that the logs lack.
        receipts = [await _save_memos(store, shard_log(uid, number)) for number in range(shards)]
        claims = await _save_memos(store, claims_log(uid))
        logs = [(await store.read(shard_log(uid, number))).records for number in range(shards)]
        await config.sync()
        # A period that was closed between two shards would get a bill that nobody has been given.
        if config.values.get("closed") == before["closed"]:
            if not all(logs):
                raise StoreError(f"the store has lost a shard of the network {name!r}")
            return SavedNetwork(config.values, logs, receipts, claims)
    return None


async def _restore(store: Store, saved: SavedNetwork, uid: str, written: list[str]) -> int:
    network = await _load(saved, uid)
    ledgers = [shard.ledger for shard in network.shards]
    shards = shards_for(ledgers[0].topology.network, store.shards)
    receipts, claims = saved.receipts, saved.claims
    if shards != len(ledgers):
        ledgers, (receipts, claims) = reshard(ledgers, shards), _moved_keys(saved, shards)
    written.append(config_log(uid))
    await Document(store, config_log(uid)).update(lambda: dict(network.config.values))
    for number, ledger in enumerate(ledgers):
        written.append(log := shard_log(uid, number))
        await store.append(log, ABSENT, encode(ledger.image()), replace=True)
        await _restore_memos(store, log, receipts[number])
    await _restore_memos(store, claims_log(uid), claims)
    return shards


async def _load(saved: SavedNetwork, uid: str) -> LiveNetwork:
    """Start it as a controller would, so that every shard is at the newest revision."""
    store = MemoryStore()
    await Document(store, config_log(uid)).update(lambda: dict(saved.config))
    for number, records in enumerate(saved.logs):
        version = ABSENT
        for record in records:
            version = await store.append(shard_log(uid, number), version, record) or version
    network = LiveNetwork(Context(store, Settings()), uid, len(saved.logs))
    await network.config.sync()
    await network.sync()
    return network


def _moved_keys(saved: SavedNetwork, shards: int) -> tuple[list[SavedMemos], SavedMemos]:
    """Receipts and claims for another number of shards. A receipt does not say which contents its answers
    were about, so they cannot be dealt out. The keys are kept, so that no call is counted twice.
    """
    keys = saved.receipts[0] if len(saved.logs) == 1 else saved.claims
    used = {key: (MOVED, expiry) for key, (_, expiry) in keys.items()}
    return ([used], {}) if shards == 1 else ([{}] * shards, used)


async def _save_memos(store: Store, log: str) -> SavedMemos:
    now = time.time()
    return {key: (value, now + seconds) for key, (value, seconds) in (await store.list_memos(log)).items()}


async def _restore_memos(store: Store, log: str, memos: SavedMemos) -> None:
    now, groups = time.time(), defaultdict[int, list[tuple[str, bytes]]](list)
    for key, (value, expiry) in memos.items():
        if expiry > now:
            groups[math.ceil((expiry - now) / _EXPIRY_STEP) * _EXPIRY_STEP].append((key, value))
    for seconds, items in groups.items():
        for start in range(0, len(items), _MEMOS_AT_ONCE):
            await store.put_memos(log, Memos(dict(items[start : start + _MEMOS_AT_ONCE]), seconds))


async def _remove(store: Store, logs: list[str]) -> None:
    with contextlib.suppress(MmeError):  # what is left takes room, but is never read
        for log in logs:
            await store.delete(log)
