"""Everything in a store as one file, and back into any store.

The file is a mark, the format version, a record compressed with Zstandard, and the SHA-256 of all that.
"""

import contextlib
import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Final, Self

import zstandard

from mme.errors import AwayError, ConflictError, InvalidInputError, NotFoundError, StoreError
from mme.service.commit.idempotency import MOVED, part_key
from mme.service.commit.receipts import commit_of
from mme.service.context import Context
from mme.service.live_network import LiveNetwork, shards_for
from mme.service.storage.catalog import Catalog, Entry
from mme.service.storage.codec import decode, encode
from mme.service.storage.journal import Document, check_present
from mme.service.storage.log_names import JOBS, bill_log, claims_log, config_log, details_log, shard_log
from mme.service.storage.resharding import reshard
from mme.settings import Settings
from mme.store import ABSENT, FORMAT, Memos, Store
from mme.store.memory import MemoryStore

MARK: Final = b"mme-cache backup\n"

_VERSION_BYTES: Final = 4
_DIGEST_BYTES: Final = 32
_MEMOS_AT_ONCE: Final = 1000
_LONGEST_IMPORT_SECONDS: Final = 3600
_EXPIRY_STEP: Final = 60  # seconds; memos that expire within one are written together

#: Each memo's value, and the time at which it expires.
SavedMemos = dict[str, tuple[bytes, float]]


@dataclass(frozen=True)
class SavedNetwork:
    """One network in a backup: its configuration, and the records and memos of its shards."""

    config: Mapping[str, Any]
    logs: list[list[bytes]]
    """For each shard, like the receipts."""
    receipts: list[SavedMemos]
    claims: SavedMemos
    bills: list[tuple[int, bytes, bytes]] = field(default_factory=list)
    """For each period that has been filed: its number, its bill, and its details if they are still kept."""


@dataclass(frozen=True)
class Backup:
    """Networks by name, and finished jobs."""

    networks: Mapping[str, SavedNetwork]
    jobs: SavedMemos

    def to_bytes(self) -> bytes:
        """The contents of the backup's file."""
        networks = {name: vars(network) for name, network in self.networks.items()}
        data = MARK + FORMAT.to_bytes(_VERSION_BYTES)
        data += zstandard.compress(encode({"networks": networks, "jobs": self.jobs}))
        return data + hashlib.sha256(data).digest()

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> Self:
        """Read the contents of the file `name`. Raises `InvalidInputError` unless it is a whole backup."""
        if not data.startswith(MARK):
            raise InvalidInputError(f"{name}: this is not a backup made by `mme export`")
        start, checked = len(MARK) + _VERSION_BYTES, memoryview(data)[:-_DIGEST_BYTES]
        if len(data) >= start and (version := int.from_bytes(data[len(MARK) : start])) not in (1, FORMAT):
            raise InvalidInputError(
                f"{name}: has format version {version}, and this release reads up to {FORMAT}"
            )
        if hashlib.sha256(checked).digest() != data[-_DIGEST_BYTES:]:
            raise InvalidInputError(f"{name}: the backup is cut short or damaged: its checksum is wrong")
        record = decode(zstandard.decompress(checked[start:]))
        return cls(
            {name: SavedNetwork(**saved) for name, saved in record["networks"].items()}, record["jobs"]
        )

    def only(self, names: Collection[str]) -> "Backup":
        """A backup of just those networks. Raises `NotFoundError` if one is not in it."""
        if missing := set(names) - set(self.networks):
            raise NotFoundError(f"the backup has no network {min(missing)!r}")
        return Backup({name: self.networks[name] for name in names}, {})

    @property
    def job_count(self) -> int:
        """How many finished jobs it has."""
        return sum(key.endswith("/end") for key in self.jobs)


async def export(store: Store, only: Collection[str] | None = None) -> Backup:
    """It has all that was answered before it began, even while controllers go on writing.

    With `only`, it has just those networks. Raises `StoreError` if a network is damaged or away.
    """
    catalog = Catalog(store)
    await catalog.sync()
    if missing := set(only or ()) - set(catalog.names()):
        raise NotFoundError(f"the store has no network {min(missing)!r}")
    networks = {}
    for name in only or catalog.names():
        while entry := catalog.entry(name):
            try:
                networks[name] = await _save(store, *entry)
                break
            except AwayError as error:
                await catalog.sync()  # the network may just have been deleted
                if catalog.entry(name) == entry:
                    raise StoreError(
                        f"the network {name!r} cannot be exported: {error}; pick the others with --only"
                    ) from None
    jobs = await _save_memos(store, JOBS)
    return Backup(networks, {key: memo for key, memo in jobs.items() if key.endswith(("/end", "/result"))})


async def restore(store: Store, backup: Backup) -> dict[str, int]:
    """Add the backup's networks, all or none. Returns how many shards each has now.

    Each gets a new uid. Its feeds may lack orders that a station has seen, so old cursors must be reset.
    """
    catalog = Catalog(store)
    entries: dict[str, Entry] = {}

    def check_names() -> None:
        if taken := backup.networks.keys() & catalog.names():
            raise ConflictError(
                f"the store already has a network {min(taken)!r}, so nothing was imported; "
                "delete it first, or pick the others with --only"
            )

    await catalog.sync()
    check_names()
    await catalog.check_whole()
    # No controller sees these logs until the catalog names them, which it does in one write.
    async with contextlib.AsyncExitStack() as unnamed:
        for name, saved in backup.networks.items():
            network = await _load(saved)
            shards = shards_for((await network.config.topology()).network, store.shards)
            entries[name] = await unnamed.enter_async_context(
                catalog.new_entry(shards, _LONGEST_IMPORT_SECONDS)
            )
            await _restore(store, saved, network, entries[name])
        await _restore_memos(store, JOBS, backup.jobs)
        if not await catalog.name(entries):
            check_names()
    return {name: entry.shards for name, entry in entries.items()}


async def _save(store: Store, uid: str, shards: int) -> SavedNetwork:
    config = Document(store, config_log(uid))
    await config.sync()
    while True:
        before = config.values
        logs = []
        for log in (shard_log(uid, number) for number in range(shards)):
            check_present(log, tail := await store.read(log))
            logs.append(tail.records)
        await config.sync()
        # A period that was closed between two shards would get a bill that nobody has been given.
        if config.values.get("closed") == before.get("closed"):
            break
    # Receipts are listed after the logs, so that every call in the logs has its receipt. Those of later
    # calls are left out, or a repeat of such a call would be answered and never counted.
    receipts = [await _save_memos(store, shard_log(uid, number)) for number in range(shards)]
    saved = SavedNetwork(config.values, logs, receipts, await _save_memos(store, claims_log(uid)))
    network = await _load(saved, uid)  # what cannot be loaded could not be imported
    # Bills are read after the shards, because a shard lets a period go only once its bill is in the store.
    for period in range(1, network.shards[0].state.engine.period):
        bill = await store.read(log := bill_log(uid, period))
        if not all(period in shard.state.unfiled for shard in network.shards):
            check_present(log, bill)
        if bill.records:
            details = await store.read(details_log(uid, period))
            saved.bills.append((period, bill.records[0], b"".join(details.records)))
    for memos, (image, *changes) in zip(receipts, logs, strict=True):
        commits = decode(image).get("commits", 0) + len(changes)
        for key in [key for key, (receipt, _) in memos.items() if commit_of(receipt) > commits]:
            del memos[key]
    return saved


async def _restore(store: Store, saved: SavedNetwork, network: LiveNetwork, entry: Entry) -> None:
    uid, shards = entry
    states = [shard.state for shard in network.shards]
    receipts, claims = saved.receipts, saved.claims
    if shards != len(states):
        states, (receipts, claims) = reshard(states, shards), _moved_keys(saved, shards)
    await Document(store, config_log(uid)).create(dict(network.config.values))
    for number, state in enumerate(states):
        log = shard_log(uid, number)
        await store.append(log, ABSENT, encode(state.image()), replace=True)
        await _restore_memos(store, log, receipts[number])
    await _restore_memos(store, claims_log(uid), claims)
    for period, bill, details in saved.bills:
        await store.append(bill_log(uid, period), ABSENT, bill, replace=True)
        if details:
            await store.append(details_log(uid, period), ABSENT, details, replace=True)


async def _load(saved: SavedNetwork, uid: str = "saved") -> LiveNetwork:
    """Start it as a controller would, so that every shard is at the newest revision."""
    store = MemoryStore()
    await Document(store, config_log(uid)).create(dict(saved.config))
    for number, records in enumerate(saved.logs):
        version = ABSENT
        for record in records:
            version = await store.append(shard_log(uid, number), version, record) or version
    network = LiveNetwork(Context(store, Settings()), uid, len(saved.logs))
    await network.sync()
    return network


def _moved_keys(saved: SavedNetwork, shards: int) -> tuple[list[SavedMemos], SavedMemos]:
    """Receipts and claims for another number of shards. A receipt does not say which contents its answers
    were about, so they cannot be dealt out. The keys are kept, so that no call is counted twice.
    """
    if len(saved.logs) == 1:
        used = {key: (MOVED, expiry) for key, (_, expiry) in saved.receipts[0].items()}
    else:
        # A call that was claimed but left no receipt has not been counted, so its key stays free.
        counted = {key for receipts in saved.receipts for key in receipts}
        used = {
            key: (MOVED, expiry)
            for key, (claim, expiry) in saved.claims.items()
            if claim == MOVED or part_key(key, claim) in counted
        }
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
