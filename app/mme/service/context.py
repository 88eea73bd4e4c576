"""What the parts of one controller share, and the limits that they are held to together."""

import asyncio
import contextlib
from collections.abc import Coroutine, Iterable, Iterator
from typing import Final

from mme.errors import BusyError, InvalidInputError, LimitError, UnavailableError
from mme.online.tables.id_column import IdColumn
from mme.service.allocator import collect_and_trim
from mme.service.metrics import Metrics
from mme.settings import Settings
from mme.store import Store
from mme.store.memory import MemoryStore

_WORTH_RETURNING: Final = 4 * 2**20  # bytes
# A call or a round of upkeep that is under way may still refer to what was freed, so one try is not enough.
_COLLECTIONS: Final = 2


class Context:
    """The store, the settings, the metrics, and the counts that the limits apply to."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.store: Final = store
        #: For signs of life. They matter only to running processes, so a lone one keeps them off the disk.
        self.leases: Final[Store] = store if store.shared else MemoryStore()
        self.settings: Final = settings
        self.metrics: Final = Metrics()
        #: Bytes in use, by whatever uses them, and their sum. Change them through `count_memory`.
        self.memory: Final[dict[object, int]] = {}
        self.memory_used = 0
        #: The part of that which is only held for a while, through `reserve`.
        self.memory_reserved = 0
        self._memory_peak = 0
        self._collections_due = 0
        self.stopping = False
        self._background: set[asyncio.Task[None]] = set()
        self.queued_calls = self.queued_rows = self.long_polls = 0
        self.metrics.queue_depth.set_function(lambda: self.queued_calls)
        self.metrics.long_polls.set_function(lambda: self.long_polls)
        self.metrics.memory.set_function(lambda: self.memory_used)

    def start(self, work: Coroutine[None, None, None]) -> None:
        """Run work that no call waits for. It must handle its own errors, and be safe to cut off."""
        task = asyncio.create_task(work)
        self._background.add(task)
        task.add_done_callback(self._background.discard)

    async def end_background(self) -> None:
        """Cut off the work that `start` began."""
        for task in self._background:
            task.cancel()
        await asyncio.gather(*self._background, return_exceptions=True)

    def check(self, limit: str, count: float, what: str) -> None:
        """Raise `LimitError` if `count` is above the setting named `limit`; the message names `what`."""
        if count > getattr(self.settings, limit):
            raise LimitError(f"{what}: {count:,.12g} is above {self.settings.describe(limit)}")

    def check_ids(self, field: str, ids: Iterable[str]) -> None:
        """Raise `InvalidInputError`, naming `field`, if an id is too long."""
        if type(ids) is IdColumn and ids.most_bytes() <= self.settings.max_id_length:
            return
        longest = max(map(len, ids), default=0)
        if longest > self.settings.max_id_length:
            limit = self.settings.describe("max_id_length")
            raise InvalidInputError(f"{field}: a length of {longest:,} characters is above {limit}")

    def check_key(self, key: str | None) -> None:
        """Raise `InvalidInputError` if an idempotency key is empty or too long."""
        if key == "":
            raise InvalidInputError("Idempotency-Key: it cannot be empty")
        self.check_ids("Idempotency-Key", [key or ""])

    def count_memory(self, user: object, size: int) -> None:
        """Say how many bytes something takes now. With 0 it is no longer listed."""
        self.memory_used += size - self.memory.pop(user, 0)
        self._memory_peak = max(self._memory_peak, self.memory_used)
        if size:
            self.memory[user] = size

    def return_free_memory(self) -> None:
        """If much has been freed since the last call, give it back to the system."""
        if self._memory_peak - self.memory_used >= _WORTH_RETURNING:
            self._memory_peak = self.memory_used
            self._collections_due = _COLLECTIONS
        if self._collections_due:
            self._collections_due -= 1
            collect_and_trim()

    def has_memory(self, more: int = 0) -> bool:
        """Whether that many more bytes fit under the memory limit."""
        return self.memory_used + more <= self.settings.max_memory_mb * 2**20

    def check_memory(self, more: int, what: str) -> None:
        """Raise `LimitError`, naming `what`, unless that many more bytes fit."""
        if not self.has_memory(more):
            raise LimitError(f"{what} would take memory past {self.settings.describe('max_memory_mb')}")

    @contextlib.contextmanager
    def reserve(self, size: int, what: str, *, checked: bool = True) -> Iterator[None]:
        """Count `size` bytes as in use during the block. If `checked`, raises as `check_memory` does."""
        if checked:
            self.check_memory(size, what)
        self.memory_reserved += size
        self.count_memory(user := object(), size)
        try:
            yield
        finally:
            self.memory_reserved -= size
            self.count_memory(user, 0)

    def admit(self, rows: int) -> None:
        """Take a place in the queue, until `release`. Raises `UnavailableError` if it is full."""
        calls_full = self.queued_calls >= self.settings.max_queued_calls
        if calls_full or (self.queued_calls and self.queued_rows + rows > self.settings.max_queued_rows):
            limit = self.settings.describe("max_queued_calls" if calls_full else "max_queued_rows")
            raise UnavailableError(f"overloaded: the queue is at {limit}")
        self.queued_calls += 1
        self.queued_rows += rows

    def release(self, rows: int) -> None:
        """Give up the place that `admit` took."""
        self.queued_calls -= 1
        self.queued_rows -= rows

    @contextlib.contextmanager
    def long_poll(self) -> Iterator[None]:
        """Count a waiting call during the block. Raises `BusyError` if there are too many."""
        if self.long_polls >= self.settings.max_long_polls:
            raise BusyError(f"waiting calls are at {self.settings.describe('max_long_polls')}")
        self.long_polls += 1
        try:
            yield
        finally:
            self.long_polls -= 1
