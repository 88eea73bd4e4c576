"""A copy on its way to the disk. It is fetched once, and everyone who waits reads it as it grows."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import BinaryIO, Final

from mme_station.http.caching import Stored
from mme_station.http.messages import Body, SourceError
from mme_station.storage.files import Draft, FileBody


class Fill:
    """Writes `source` into `draft` in a task of its own, calls `publish`, and closes both.

    `ended` is called in the very step in which the draft is gone, with what the fill failed of, if anything.
    That is an `OSError` if the disk is at fault.
    """

    def __init__(
        self,
        stored: Stored,
        source: Body,
        draft: Draft,
        publish: Callable[[], Awaitable[None]],
        ended: Callable[[Exception | None], None],
    ) -> None:
        self.stored: Final = stored
        self._source = source
        self._draft = draft
        self._ended = ended
        self._whole = False
        self._over = False
        self._error: Exception | None = None
        self._moved: Final = asyncio.Event()
        self._task: Final = asyncio.create_task(self._run(publish))

    def cancel(self) -> None:
        """Stop, and leave nothing on the disk. Readers get what has been written, and then an error."""
        self._task.cancel()
        self._end(SourceError("the copy was dropped while it was being filled"))

    async def finish(self) -> None:
        """Wait for the end. Raises `SourceError` if the fill failed."""
        while not self._over:
            await self._moved.wait()
        if self._error:
            raise self._failure()

    def reader(self) -> Body:
        """Return the body, which can be read while it grows. Raises `SourceError`."""
        try:
            return _Reader(self, self._draft.path.open("rb", buffering=0))
        except OSError as error:
            raise SourceError(f"a copy cannot be read: {error.strerror}") from None

    async def written_beyond(self, position: int) -> int:
        """Wait for more than `position` bytes, or for the body's end, and return how many there are.

        Raises `SourceError` if the fill fails first.
        """
        while self._draft.written <= position and not self._whole:
            if self._over:
                raise self._failure()
            await self._moved.wait()
        return self._draft.written

    async def _run(self, publish: Callable[[], Awaitable[None]]) -> None:
        error: Exception | None = SourceError("the fill was cut off")
        try:
            while chunk := await self._source.read():
                await self._draft.write(chunk)
                self._wake()
            self._whole = True
            self._wake()
            await publish()
            error = None
        except (SourceError, OSError) as cause:
            error = cause
        finally:
            self._end(error)

    def _end(self, error: Exception | None) -> None:
        if self._over:
            return
        self._over = True
        self._error = error
        for holding in (self._source, self._draft):
            with contextlib.suppress(OSError):
                holding.close()
        self._ended(error)
        self._wake()

    def _failure(self) -> SourceError:
        if isinstance(self._error, OSError):
            return SourceError(f"a copy cannot be written: {self._error.strerror}")
        return SourceError(str(self._error))

    def _wake(self) -> None:
        self._moved.set()
        self._moved.clear()


class _Reader(Body):
    def __init__(self, fill: Fill, file: BinaryIO) -> None:
        self._fill = fill
        self._file = file
        self._position = 0
        self._stop = fill.stored.length

    async def read(self) -> bytes:
        if self._position == self._stop:
            return b""
        written = await self._fill.written_beyond(self._position)
        stop = written if self._stop is None else min(written, self._stop)
        chunk = await FileBody(self._file, self._position, stop).read()
        self._position += len(chunk)
        return chunk

    def close(self) -> None:
        self._file.close()

    def part(self, start: int, length: int) -> Body:
        self._position = start
        self._stop = start + length
        return self
