"""What a station has been ordered to hold, and the work of making its disk agree."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from typing import Final

from mme_station.http.ranges import Want
from mme_station.http.streams import ORIGIN, Opening, SourceError, Stream
from mme_station.storage.disk import Disk, read
from mme_station.storage.fill import Fill

#: Of the fills that nobody is waiting for.
_FILLS_AT_ONCE: Final = 4
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60


class Copies:
    def __init__(
        self, disk: Disk, fetch: Callable[[str, str], Opening], failed: Callable[[Exception], None]
    ) -> None:
        """`fetch` takes a content and the source to fill it from."""
        self._disk, self._fetch, self._failed = disk, fetch, failed
        self._held: dict[str, str] = {}  # where each would be filled from
        self._fills: dict[str, Fill] = {}
        self._unchecked: set[str] = set()  # queued, being filled, or to be tried again
        self._queue: asyncio.Queue[tuple[str, float]] = asyncio.Queue()

    def __contains__(self, content: str) -> bool:
        return content in self._held

    def __len__(self) -> int:
        return len(self._held)

    @property
    def filling(self) -> int:
        return len(self._unchecked)

    def keep(self, sources: Mapping[str, str]) -> None:
        for content, source in sources.items():
            self._held.setdefault(content, source)
            self._check(content)

    async def drop(self, contents: Collection[str]) -> None:
        self._release(contents)
        await asyncio.to_thread(self._disk.remove, contents)

    async def drop_all(self, spare_files: Collection[str] = ()) -> None:
        self._release(list(self._held))
        await asyncio.to_thread(self._disk.remove_all_but, spare_files)

    def awaited(self, content: str) -> str | None:
        """The neighbour that has to answer before this content can be served, if any."""
        source, fill = self._held.get(content, ORIGIN), self._fills.get(content)
        at_hand = fill.flowing if fill else self._disk.has(content)
        return None if at_hand or source == ORIGIN else source

    @contextlib.asynccontextmanager
    async def open(self, content: str, want: Want) -> AsyncIterator[Stream]:
        if content not in self._held:
            raise SourceError(f"this station does not hold {content!r}", 404)
        if found := self._disk.open(content):
            file, whole = found
            head, start = want.select(whole)
            with file:
                async with contextlib.aclosing(read(file, start, start + (head.length or 0))) as chunks:
                    yield Stream(head, chunks, "disk")
        else:
            self._check(content)
            async with self._fill(content).open(want) as stream:
                yield stream

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as workers:
                for _ in range(_FILLS_AT_ONCE):
                    workers.create_task(self._work())
        finally:
            self._release(list(self._held))

    async def _work(self) -> None:
        while True:
            content, pause = await self._queue.get()
            try:
                if content in self._held and not self._disk.has(content):
                    await self._fill(content).finish()
                    # It may have been dropped and ordered again since, so it is looked at once more.
                    self._queue.put_nowait((content, pause))
                    continue
            except SourceError as error:
                self._failed(error)
                if error.status >= 500:  # what the origin lacks is tried again only when someone asks
                    again = content, min(2 * pause, _LONGEST_PAUSE)
                    asyncio.get_running_loop().call_later(pause, self._queue.put_nowait, again)
                    continue
            self._unchecked.discard(content)
            await asyncio.sleep(0)  # a long queue of whole copies must not hold up the users

    def _check(self, content: str) -> None:
        if content not in self._unchecked:
            self._unchecked.add(content)
            self._queue.put_nowait((content, _FIRST_PAUSE))

    def _fill(self, content: str) -> Fill:
        def ended() -> None:
            del self._fills[content]
            self._held[content] = ORIGIN  # the order's source is good for one try

        if content not in self._fills:
            try:
                part = self._disk.begin(content)
            except OSError as error:
                raise SourceError(f"a copy cannot be written: {error.strerror}") from None
            self._fills[content] = Fill(part, self._fetch(content, self._held[content]), ended)
        return self._fills[content]

    def _release(self, contents: Collection[str]) -> None:
        for content in contents:
            if fill := self._fills.get(content):
                fill.cancel()
            self._held.pop(content, None)
