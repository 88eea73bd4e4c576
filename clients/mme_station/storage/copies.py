"""What a station has been ordered to hold, and the work of making its disk agree."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Final

from multidict import CIMultiDict

from mme_client.errors import ArgumentError
from mme_station.http.messages import Request, SourceError
from mme_station.http.targets import Target
from mme_station.storage.cache import Cache

#: Of the fills that nobody is waiting for.
_FILLS_AT_ONCE: Final = 4
_FIRST_PAUSE: Final = 0.25
_LONGEST_PAUSE: Final = 60
_YIELD_SECONDS: Final = 0.05


class Copies:
    """Applies orders to a station's `cache`, and fills the copies that no user has asked for yet."""

    def __init__(self, cache: Cache, warn: Callable[[Exception], None]) -> None:
        self._cache = cache
        self._warn = warn
        self._unchecked: set[str] = set()  # Queued, being filled, or to be tried again.
        self._queue: asyncio.Queue[tuple[str, float]] = asyncio.Queue()
        self._expected: Counter[str] = Counter()
        cache.on_gap = self._check

    @property
    def filling(self) -> int:
        """How many of the ordered copies are not yet known to be on the disk."""
        return len(self._unchecked)

    def keep(self, sources: Mapping[str, str]) -> None:
        """Hold these contents from now on. Each is filled from the source beside it, unless it is here."""
        for content, source in sources.items():
            self._cache.hold(content, source)
            self._check(content)
        self._cache.shelf.show(True)

    async def drop(self, contents: Collection[str]) -> None:
        """Stop holding these contents, and delete their files. Raises `OSError`."""
        self._cache.let_go(contents)
        await self._cache.shelf.remove(contents)

    async def drop_all(self, spare_files: Collection[str] = ()) -> None:
        """Hold nothing, and delete all files but those of the contents `spare_files`. Raises `OSError`."""
        self._cache.shelf.show(False)
        self._cache.let_go(list(self._cache.held))
        await self._cache.shelf.remove_all_but(spare_files)

    @contextlib.contextmanager
    def expecting(self, content: str) -> Iterator[None]:
        """Put off filling a content while the controller is asked about a user's request for it.

        The order may arrive before the answer. If that user's own request fills the copy, it is the variant
        that the user needs, and the origin is asked only once even if the response cannot be kept.
        """
        self._expected[content] += 1
        try:
            yield
        finally:
            self._expected[content] -= 1
            if not self._expected[content]:
                del self._expected[content]

    async def run(self) -> None:
        """Fill copies until cancelled."""
        try:
            async with asyncio.TaskGroup() as workers:
                for _ in range(_FILLS_AT_ONCE):
                    workers.create_task(self._work())
        finally:
            self._cache.shelf.show(False)
            self._cache.let_go(list(self._cache.held))

    async def _work(self) -> None:
        later = asyncio.get_running_loop().call_later
        while True:
            content, pause = await self._queue.get()
            if content not in self._cache.held or self._cache.shelf.has(content):
                self._unchecked.discard(content)
                await asyncio.sleep(0)  # A long queue of whole copies must not hold up the users.
            elif content in self._expected:
                later(_YIELD_SECONDS, self._queue.put_nowait, (content, pause))
            elif await self._fill(content):
                # It may have been dropped and ordered again since, so it is looked at once more.
                self._queue.put_nowait((content, pause))
            else:
                later(pause, self._queue.put_nowait, (content, min(2 * pause, _LONGEST_PAUSE)))

    async def _fill(self, content: str) -> bool:
        """Return False if the copy is still wanted and could not be had."""
        try:
            await self._cache.fill(Request("GET", Target.of(content), CIMultiDict()))
        except ArgumentError as error:
            self._warn(error)
            await self._cache.refuse(content)
        except SourceError as error:
            if content in self._cache.held:
                self._warn(error)
        return content not in self._cache.held or self._cache.shelf.has(content)

    def _check(self, content: str) -> None:
        if content not in self._unchecked:
            self._unchecked.add(content)
            self._queue.put_nowait((content, _FIRST_PAUSE))
