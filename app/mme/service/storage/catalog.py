"""Which networks exist, and which logs may be removed.

A log that is missing may only be away, on a server that was started without its files. So nothing is ever
removed because something else is missing. The logs of a network are removed only when the catalog holds a
tombstone for it.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Mapping
from typing import Final, NamedTuple

from mme.errors import AwayError, UnavailableError
from mme.service.storage.codec import Record
from mme.service.storage.journal import Document
from mme.service.storage.log_names import CATALOG, witness_log
from mme.store import ABSENT, Store

# The catalog's key for the networks that have no name: `uid` → (shards, the time at which to remove it).
# They are being created, or have been deleted. No network can be called this.
_UNNAMED: Final = ""
_WITNESSED: Final = "."  # another such key: it is there once every witness has been written
_TOMBSTONE: Final = 0  # in place of the time


class Entry(NamedTuple):
    """Where a network's logs are."""

    uid: str
    shards: int


class Catalog:
    """The networks of a store, by name. Every method raises `UnavailableError` if the store does."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._document = Document(store, CATALOG, must_exist=False)
        self._witnesses = [witness_log(n) for n in range(store.shards)]
        self._abandoned: set[Entry] = set()

    @property
    def away(self) -> bool:
        """Whether the last look found the catalog missing."""
        return self._document.away

    def entry(self, name: str) -> Entry | None:
        """The network of that name as of the last `sync` or change, if there is one."""
        found = self._document.values.get(name)
        return Entry(*found) if found else None

    def names(self) -> list[str]:
        """The networks' names as of the last `sync` or change."""
        return [name for name in self._document.values if name not in (_UNNAMED, _WITNESSED)]

    async def sync(self) -> None:
        """Read the catalog. Raises `AwayError` if it is missing from a store that has had one."""
        await self._document.sync()
        if not self._document.must_exist and any(await self._present_witnesses()):
            if not self._document.must_exist:  # or else this process has written it meanwhile
                self._document = Document(self._store, CATALOG, must_exist=True)
            await self._document.sync()

    async def is_whole(self) -> bool:
        """Whether every server of the store has its data, as far as the witnesses can tell."""
        return _WITNESSED not in self._document.values or all(await self._present_witnesses())

    async def plant_witnesses(self) -> None:
        """Leave a tiny log in each part of the store. A server that lacks its own has lost its data."""
        if self._document.must_exist:
            await asyncio.gather(*(self._store.append(log, ABSENT, b"witness") for log in self._witnesses))
            await self._document.update(lambda: {_WITNESSED: True})

    @contextlib.asynccontextmanager
    async def new_entry(self, shards: int, seconds: float) -> AsyncIterator[Entry]:
        """An entry under which to write a network's logs, before `name` makes them visible.

        If the block ends without that, the logs are removed. If this process dies, any replica removes them
        after `seconds`.
        """
        entry = Entry(secrets.token_hex(8), shards)
        try:
            await self._document.update(lambda: self._unnamed_with(entry, time.time() + seconds))
            if _WITNESSED not in self._document.values:
                await self.plant_witnesses()
            yield entry
        finally:
            if entry not in map(self.entry, self.names()):
                self._abandoned.add(entry)
                with contextlib.suppress(UnavailableError):  # the next sweep tries again
                    await self.sweep()

    async def name(self, entries: Mapping[str, Entry]) -> bool:
        """Name new entries, all or none. Returns False if one of the names is taken."""

        def change() -> Record:
            if any(map(self.entry, entries)):
                return {}
            unnamed = self._unnamed()
            for entry in entries.values():
                if unnamed.pop(entry.uid, (0, _TOMBSTONE))[1] == _TOMBSTONE:
                    raise UnavailableError("writing the network took too long, and it was given up")
            return {name: list(entry) for name, entry in entries.items()} | {_UNNAMED: unnamed or None}

        return await self._document.update(change)

    async def delete(self, name: str, entry: Entry) -> None:
        """Put a tombstone in place of that network. `sweep` then removes its logs."""

        def change() -> Record:
            return {name: None} | self._unnamed_with(entry, _TOMBSTONE) if self.entry(name) == entry else {}

        await self._document.update(change, even_if_full=True)

    async def sweep(self) -> None:
        """Remove the logs of networks that were deleted, or whose creation failed."""
        abandoned = set(self._abandoned)

        def add_tombstones() -> Record:
            unnamed = self._unnamed()
            overdue = {Entry(uid, shards) for uid, (shards, due) in unnamed.items() if due <= time.time()}
            for entry in overdue | abandoned.difference(map(self.entry, self.names())):
                unnamed[entry.uid] = [entry.shards, _TOMBSTONE]
            return {_UNNAMED: unnamed or None}

        if abandoned or self._unnamed():
            await self._document.update(add_tombstones, even_if_full=True)
            self._abandoned -= abandoned
        dead = [Entry(uid, shards) for uid, (shards, due) in self._unnamed().items() if due == _TOMBSTONE]
        if not dead:
            return
        # A server that is away would bring its logs back, so the tombstones stay until it is there.
        whole = await self.is_whole()
        for entry in dead:
            await self._store.delete_group(entry.uid)

        def remove_tombstones() -> Record:
            unnamed = self._unnamed()
            for entry in dead:
                unnamed.pop(entry.uid, None)
            return {_UNNAMED: unnamed or None}

        if whole:
            await self._document.update(remove_tombstones, even_if_full=True)

    async def check_whole(self) -> None:
        """Raise `AwayError` if a new log might be written to a server that is without its data."""
        if not await self.is_whole():
            raise AwayError(
                "a server of the store is without its data, so nothing new is written to it. If that is "
                "for good, delete the networks that cannot be loaded or, if there are none, restart"
            )

    async def _present_witnesses(self) -> list[bool]:
        tails = await asyncio.gather(*map(self._store.read, self._witnesses))
        return [tail.version != ABSENT for tail in tails]

    def _unnamed(self) -> Record:
        return dict(self._document.values.get(_UNNAMED, {}))

    def _unnamed_with(self, entry: Entry, due: float) -> Record:
        return {_UNNAMED: self._unnamed() | {entry.uid: [entry.shards, due]}}
