"""Bytes on their way, and how the origin takes over from a source that fails."""

import contextlib
import zlib
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass, replace
from typing import Final, Literal

from mme_station.http.ranges import Head

ORIGIN: Final = "origin"

Chunks = AsyncGenerator[bytes, None]


class SourceError(Exception):
    """The bytes cannot be had here. `status` is what to answer if there is nowhere else to go."""

    def __init__(self, message: str, status: int = 502) -> None:
        super().__init__(message)
        self.status: Final = status


@dataclass(frozen=True)
class Stream:
    head: Head
    chunks: Chunks
    """They raise `SourceError` rather than end early."""
    source: Literal["disk", "neighbour", "origin"]
    trail: str = ""
    """The `Cache-Status` that it came with."""
    stored: bool = False


Opening = contextlib.AbstractAsyncContextManager[Stream]


@contextlib.asynccontextmanager
async def or_origin(
    first: Opening, origin: Callable[[], Opening], failed: Callable[[Exception], None]
) -> AsyncIterator[Stream]:
    """The bytes of `first` for as long as it gives them, and the rest from the origin."""
    async with contextlib.AsyncExitStack() as opened:
        try:
            stream = await opened.enter_async_context(first)
        except SourceError as error:
            failed(error)
            stream = await opened.enter_async_context(origin())
        else:
            stream = replace(stream, chunks=_resumed(stream, origin, failed))
            opened.push_async_callback(stream.chunks.aclose)
        yield stream


async def _resumed(
    first: Stream, origin: Callable[[], Opening], failed: Callable[[Exception], None]
) -> Chunks:
    """What was already sent is read again and compared, so two versions of a content are never spliced.

    Asking for the rest by range would be quicker, but not every origin has ranges or a strong validator.
    """
    sent = checksum = 0
    try:
        async for chunk in first.chunks:
            sent, checksum = sent + len(chunk), zlib.crc32(chunk, checksum)
            yield chunk
        return
    except SourceError as error:
        failed(error)
    changed = SourceError("the origin has another version than the one that was being sent")
    async with origin() as second:
        if _version(second.head) != _version(first.head):
            raise changed
        again = 0
        async for chunk in second.chunks:
            old, new = chunk[:sent], chunk[sent:]
            sent, again = sent - len(old), zlib.crc32(old, again)
            if not sent and again != checksum:
                raise changed
            if new:
                yield new
        if sent:
            raise changed


def _version(head: Head) -> tuple[object, ...]:
    return head.status, head.length, head.headers.get("Content-Range"), head.headers.get("ETag")
