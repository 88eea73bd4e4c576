"""How the origin takes over from a neighbour or a copy that fails, even in the middle of a body."""

import zlib
from collections.abc import Awaitable, Callable

from mme_station.http.messages import Body, OriginError, Response, SourceError


async def or_origin(
    first: Awaitable[Response], origin: Callable[[], Awaitable[Response]], warn: Callable[[Exception], None]
) -> Response:
    """Return the response of `first`, or else the origin's. `warn` is told why the origin was needed."""
    try:
        response = await first
    except OriginError:
        raise
    except SourceError as error:
        warn(error)
        return await origin()
    response.body = _Resuming(response, origin, warn)
    return response


class _Resuming(Body):
    """A body whose rest comes from the origin if its source breaks off.

    What was already sent is read again and compared, so two versions of a content are never spliced. Asking
    for the rest by range would be quicker, but not every origin has ranges or a strong validator.
    """

    def __init__(
        self, first: Response, origin: Callable[[], Awaitable[Response]], warn: Callable[[Exception], None]
    ) -> None:
        self._body = first.body
        self._version = _version(first)
        self._origin = origin
        self._warn = warn
        self._resumed = False
        self._sent = 0
        self._checksum = 0

    async def read(self) -> bytes:
        try:
            chunk = await self._body.read()
        except SourceError as error:
            if self._resumed:
                raise
            self._warn(error)
            return await self._resume() or await self._body.read()
        self._sent += len(chunk)
        self._checksum = zlib.crc32(chunk, self._checksum)
        return chunk

    def close(self) -> None:
        self._body.close()

    async def _resume(self) -> bytes:
        """Read the origin's body as far as the first one got. Return what came beyond that point."""
        self._resumed = True
        self._body.close()
        second = await self._origin()
        self._body = second.body
        changed = SourceError("the origin has another version than the one that was being sent")
        if _version(second) != self._version:
            raise changed
        left = self._sent
        checksum = 0
        beyond = b""
        while left:
            if not (chunk := await self._body.read()):
                raise changed
            again, beyond = chunk[:left], chunk[left:]
            checksum = zlib.crc32(again, checksum)
            left -= len(again)
        if checksum != self._checksum:
            raise changed
        return beyond


def _version(response: Response) -> tuple[object, ...]:
    telling = ("Content-Range", "Content-Encoding", "ETag")
    return response.status, response.length, *map(response.headers.get, telling)
