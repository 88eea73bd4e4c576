"""One log of a store, as a process follows it: a record of everything, then records of changes."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any, Final

from mme.errors import AwayError, NotFoundError, UnavailableError
from mme.service.storage.codec import Record, decode, encode, encode_in_steps
from mme.store import ABSENT, Memos, Store, Tail

# A log is rewritten once its changes outweigh twice its first record. So its size, and the time to read
# it, follow the state and not the number of writes, and rewriting costs a constant share of the time.
_GROWTH: Final = 2
_LEAST_WEIGHT: Final = 2**20
# Replaying any record takes about as long as this many bytes do.
_RECORD_WEIGHT: Final = 2**11
# A writer that met a conflict waits for a turn, or a busier one could keep it out for ever. The turn ends
# with its write, so its length matters only if the writer needs longer, or dies.
_SHORTEST_TURN_SECONDS: Final = 0.05
_LONGEST_TURN_SECONDS: Final = 2

# After a compaction has failed, the next one waits this many times as long as that took. So a store that is
# nearly full spends its time and its room on appends.
_PAUSE_FACTOR: Final = 20
_SHORTEST_PAUSE_SECONDS: Final = 5

_log = logging.getLogger(__name__)

Take = Callable[[Tail], Awaitable[None]]


class Journal:
    """Remembers which version of a log this process has seen, and reads, appends and compacts from there."""

    def __init__(self, store: Store, log: str) -> None:
        self.store: Final = store
        self.log: Final = log
        #: This is False until the log has been read, and after a write that failed or was refused.
        self.followed = False
        self._version = ABSENT
        self._image_weight = 0
        self._changes_weight = 0
        # How often the log was replaced or read whole.
        self._restarts = 0
        # Calls to the store are numbered. `_confirmed` is the last that showed `_version` to be the newest.
        self._calls = 0
        self._confirmed = 0
        self._contended = False
        self._turn_began: float | None = None
        self._turn_took = 0.0
        self._next_compaction = 0.0

    @property
    def overgrown(self) -> bool:
        """Whether the log's changes outweigh its first record enough to make compaction worthwhile."""
        return self.followed and self._changes_weight > max(_LEAST_WEIGHT, _GROWTH * self._image_weight)

    def moment(self) -> int:
        """A marker of the present. Pass it to `catch_up` to see every write made before this call.

        Take it before waiting for a lock: then one read serves all who waited.
        """
        return self._calls

    async def catch_up(self, take: Take, moment: int) -> bool:
        """Hand `take` all that had been written by that moment. Returns whether any of it was missing."""
        current = self.followed and (self._confirmed > moment or not self.store.shared)
        if current and self._turn_began is None:
            return False
        return await self._read(take) and not current  # This also gives up a turn that was not used.

    async def prepare(self, take: Take) -> bool:
        """Get ready to append, and return whether another writer had got ahead.

        The log is read only after a conflict or a failure, because the append checks the version anyway.
        """
        if self._contended and not (self.followed and self._turn_began):
            turn = min(max(_SHORTEST_TURN_SECONDS, 3 * self._turn_took), _LONGEST_TURN_SECONDS)
            self._contended = await self._read(take, turn)
            return self._contended
        if not self.followed:
            await self._read(take)
        return False

    async def append(
        self, record: bytes, *, replace: bool = False, memos: Memos | None = None, even_if_full: bool = False
    ) -> bool:
        """Add a record, as `Store.append` does. Returns False if the store refused it and wrote nothing."""
        self.followed = False
        self._calls += 1
        version = await self.store.append(
            self.log, self._version, record, replace=replace, memos=memos, even_if_full=even_if_full
        )
        if self._turn_began:
            self._turn_took = time.monotonic() - self._turn_began
            self._turn_began = None
        if version is None:
            self._contended = self.store.shared
            return False
        self._weigh([record], replace)
        self._arrive_at(version)
        return True

    @property
    def needs_compaction(self) -> bool:
        """Whether the log is overgrown, and no compaction has just failed."""
        return self.overgrown and time.monotonic() >= self._next_compaction

    def compact(self, image: Callable[[], Record]) -> Coroutine[None, None, bool]:
        """Return a coroutine that rewrites the log's records so far as `image()`, while appends go on.

        `image` is called later, on another thread, and must sum up the log as it is now. The coroutine
        returns whether it succeeded. After a failure the log is as good as before.
        """
        through = self._version
        summed_weight = self._changes_weight
        restarts = self._restarts

        async def rewrite() -> bool:
            started = time.monotonic()
            try:
                record = await asyncio.to_thread(lambda: encode_in_steps(image()))
                await self.store.compact(self.log, through, record)
            except Exception as error:
                pause = max(_SHORTEST_PAUSE_SECONDS, _PAUSE_FACTOR * (time.monotonic() - started))
                self._next_compaction = time.monotonic() + pause
                fields = {"log": self.log, "cause": str(error)}
                unforeseen = not isinstance(error, UnavailableError)
                _log.warning("a log could not be compacted", extra=fields, exc_info=unforeseen)
                return False
            if restarts == self._restarts:
                self._image_weight = len(record)
                self._changes_weight -= summed_weight
            return True

        return rewrite()

    async def _read(self, take: Take, turn: float = 0) -> bool:
        self._turn_began = None
        self._calls += 1
        tail = await self.store.read(self.log, self._version, turn=turn)
        self._turn_began = time.monotonic() if turn else None
        news = tail.whole or bool(tail.records)
        if news:
            # If `take` fails half way, the next read starts over.
            self.followed = False
            self._version = ABSENT
            try:
                await take(tail)
            except (UnavailableError, NotFoundError):
                raise
            except Exception as error:
                raise AwayError(
                    f"the log {self.log} is damaged ({error!r}); restore its network from a backup"
                ) from error
            self._weigh(tail.records, tail.whole)
        self._arrive_at(tail.version)
        return news

    def _arrive_at(self, version: str) -> None:
        self.followed = True
        self._version = version
        self._confirmed = self._calls

    def _weigh(self, records: list[bytes], whole: bool) -> None:
        if whole:
            self._restarts += 1
            self._image_weight = len(records[0]) if records else 0
            self._changes_weight = 0
            records = records[1:]
        self._changes_weight += sum(len(record) + _RECORD_WEIGHT for record in records)


class Document:
    """A small mapping that every replica can read and change. A change to None removes a key."""

    def __init__(self, store: Store, log: str, *, must_exist: bool = True) -> None:
        self.values: Mapping[str, Any] = {}
        #: If so, a missing log is an `AwayError` and not an empty mapping. It is so once the log was seen.
        self.must_exist = must_exist
        #: Whether the last read found the log missing or damaged. `values` are then the last that were seen.
        self.away = False
        self._journal = Journal(store, log)
        self._lock = asyncio.Lock()

    async def sync(self) -> None:
        """Bring `values` up to date. Raises `AwayError` if the log is damaged, or must exist and does not."""
        moment = self._journal.moment()
        async with self._lock:
            await self._journal.catch_up(self._take, moment)

    async def create(self, values: Record) -> None:
        """Write the first values of a log whose name has never been used."""
        if not await self._journal.append(encode(values), replace=True):
            raise UnavailableError(f"the store refused the new log {self._journal.log}")
        self.values = values

    async def update(self, change: Callable[[], Record], *, even_if_full: bool = False) -> bool:
        """`change` looks at `values` and says what to set. It runs again after a conflict.

        Returns whether it changed anything.
        """
        moment = self._journal.moment()
        async with self._lock:
            await self._journal.catch_up(self._take, moment)
            while True:
                changes = {key: value for key, value in change().items() if self.values.get(key) != value}
                if not changes:
                    return False
                values = _merged(self.values, [changes])
                replace = self._journal.overgrown or not self.values
                record = encode(values if replace else changes)
                if await self._journal.append(record, replace=replace, even_if_full=even_if_full):
                    self.values = values
                    self.must_exist = True
                    return True
                await self._journal.prepare(self._take)

    async def _take(self, tail: Tail) -> None:
        self.away = True
        self.must_exist |= tail.version != ABSENT
        if self.must_exist:
            check_present(self._journal.log, tail)
        self.values = _merged({} if tail.whole else self.values, list(map(decode, tail.records)))
        self.away = False


def check_present(log: str, tail: Tail) -> None:
    """Raise `AwayError` if a read found nothing of a log that must exist."""
    if tail.whole and not tail.records:
        raise AwayError(
            f"the store is without the log {log}; service resumes when it is back. "
            "If it is lost for good, restore a backup"
        )


def _merged(values: Mapping[str, Any], changes: list[Record]) -> Record:
    merged = dict(values)
    for change in changes:
        merged |= change
    return {key: value for key, value in merged.items() if value is not None}
