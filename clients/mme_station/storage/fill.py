"""A copy on its way to the disk. It is fetched once, and everyone who waits reads it as it grows."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import BinaryIO, Final

from mme_station.http.ranges import Want
from mme_station.http.streams import Chunks, Opening, SourceError, Stream
from mme_station.storage.disk import Part, read


class Fill:
    def __init__(self, part: Part, opening: Opening, ended: Callable[[], object]) -> None:
        """`ended` is called in the very step in which the part is renamed or removed."""
        self._part, self._ended = part, ended
        self._stream: Stream | None = None
        self._written, self._over = 0, False
        self._error: SourceError | None = None
        self._moved: Final = asyncio.Event()
        self._task: Final = asyncio.create_task(self._run(opening))

    @property
    def flowing(self) -> bool:
        """Whether its source has answered."""
        return self._stream is not None

    def cancel(self) -> None:
        self._task.cancel()
        self._end(SourceError("the copy was dropped while it was being filled"))

    async def finish(self) -> None:
        """Raises what it failed of."""
        await self._until(lambda: False)

    @contextlib.asynccontextmanager
    async def open(self, want: Want) -> AsyncIterator[Stream]:
        try:
            file = self._part.path.open("rb", buffering=0)
        except OSError as error:
            raise SourceError(f"a copy cannot be read: {error.strerror}") from None
        with file:
            await self._until(lambda: self.flowing)
            assert self._stream
            head, start = want.select(self._stream.head)
            async with contextlib.aclosing(self._follow(file, start, head.length)) as chunks:
                yield replace(self._stream, head=head, chunks=chunks, stored=True)

    async def _follow(self, file: BinaryIO, start: int, length: int | None) -> Chunks:
        stop = None if length is None else start + length
        while start != stop:
            await self._until(lambda: self._written > start)  # noqa: B023
            if self._written <= start:
                return
            async for chunk in read(file, start, self._written if stop is None else min(self._written, stop)):
                start += len(chunk)
                yield chunk

    async def _until(self, condition: Callable[[], bool]) -> None:
        """Returns once it holds, or the copy is whole."""
        while not (condition() or self._over):
            await self._moved.wait()
        if self._error and not condition():
            raise SourceError(str(self._error), self._error.status)

    async def _run(self, opening: Opening) -> None:
        error: SourceError | None = SourceError("the fill was cut off")
        try:
            async with opening as stream:
                self._stream = stream
                self._wake()
                async for chunk in stream.chunks:
                    await asyncio.to_thread(self._part.write, chunk)
                    self._written += len(chunk)
                    self._wake()
            await asyncio.to_thread(self._part.seal, stream.head)
            self._part.publish()
            error = None
        except SourceError as cause:
            error = cause
        except OSError as cause:
            error = SourceError(f"a copy cannot be written: {cause.strerror}")
        finally:
            self._end(error)

    def _end(self, error: SourceError | None) -> None:
        if not self._over:
            self._over, self._error = True, error
            self._part.close()
            self._ended()
            self._wake()

    def _wake(self) -> None:
        self._moved.set()
        self._moved.clear()
