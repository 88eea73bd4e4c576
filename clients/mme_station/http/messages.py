"""Requests, responses and bodies as they pass through a station."""

import re
from abc import ABC, abstractmethod
from collections.abc import AsyncIterable, Callable, Iterable
from dataclasses import dataclass
from typing import Final, Literal

from multidict import CIMultiDict

from mme_station.http.targets import Target

Headers = CIMultiDict[str]

#: These describe one connection (RFC 9110, section 7.6.1), or are written anew for each.
_PER_HOP: Final = frozenset(
    {"connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade"}
    | {"proxy-authenticate", "proxy-authentication-info", "proxy-authorization"}
    | {"host", "expect", "content-length"}
)
#: Commands to nginx and to stations. Neither a user nor an origin may pass one on.
_COMMANDS: Final = ("x-accel-", "mme-")
#: Control characters, and bytes that were not UTF-8. They could not be sent on.
_UNSENDABLE: Final = re.compile("[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]")


class SourceError(Exception):
    """The bytes cannot be had here. `status` is what to answer if there is nowhere else to go."""

    def __init__(self, message: str, status: int = 502) -> None:
        super().__init__(message)
        self.status: Final = status


class OriginError(SourceError):
    """The origin itself gave no answer, so there is nowhere else to go."""


class Body(ABC):
    """Bytes on their way. Whoever holds a body must close it."""

    @abstractmethod
    async def read(self) -> bytes:
        """Return the next bytes, or none at the end. A body that is cut short raises `SourceError`."""

    def close(self) -> None:  # noqa: B027
        """Let go of the file or the connection. Closing twice does no harm."""

    def part(self, start: int, length: int) -> "Body":
        """Return a body with `length` bytes of this one from `start` on. It takes this one's place."""
        return _Part(self, start, length)


class _NoBody(Body):
    async def read(self) -> bytes:
        return b""


NO_BODY: Final = _NoBody()


class _Part(Body):
    """Cuts a part out of a body that can only be read from its start."""

    def __init__(self, whole: Body, start: int, length: int) -> None:
        self._whole = whole
        self._skip = start
        self._left = length

    async def read(self) -> bytes:
        while self._left:
            if not (chunk := await self._whole.read()):
                raise SourceError("a body was shorter than announced")
            wanted = chunk[self._skip : self._skip + self._left]
            self._skip = max(self._skip - len(chunk), 0)
            if wanted:
                self._left -= len(wanted)
                return wanted
        return b""

    def close(self) -> None:
        self._whole.close()


class Counted(Body):
    """Passes a body on, and tells `ended` its length if it is read to the end."""

    def __init__(self, body: Body, ended: Callable[[int], None]) -> None:
        self._body = body
        self._ended = ended
        self._length = 0

    async def read(self) -> bytes:
        """Return the next bytes, or none at the end."""
        chunk = await self._body.read()
        self._length += len(chunk)
        if not chunk:
            self._ended(self._length)
        return chunk

    def close(self) -> None:
        """Close the body within."""
        self._body.close()


@dataclass(slots=True)
class Request:
    """What is asked of a content. `headers` holds only those that are meant for the origin."""

    method: str
    target: Target
    headers: Headers
    body: AsyncIterable[bytes] | None = None


@dataclass(slots=True)
class Response:
    """An answer to a request. `headers` holds only those that are meant for the user."""

    status: int
    headers: Headers
    length: int | None
    """Of the body. None if that is known only at its end."""
    body: Body
    source: Literal["disk", "neighbour", "origin"]
    forwarded: str = "uri-miss"
    """Why the station did not answer from its disk alone, in the words of RFC 9211."""
    stored: bool = False
    """Whether it is kept as the station's own copy."""


def end_to_end(fields: Iterable[tuple[str, str]]) -> Headers:
    """Return the headers of a received message that may be passed on."""
    passed: Headers = CIMultiDict()
    named_per_hop: list[str] = []
    for name, value in fields:
        lower = name.lower()
        if lower == "connection":
            named_per_hop += members(value)
        elif lower in _PER_HOP or lower.startswith(_COMMANDS):
            continue
        elif value.isprintable() or not _UNSENDABLE.search(value):
            passed.add(name, value)
    for name in named_per_hop:
        passed.popall(name, None)
    return passed


def joined(headers: Headers, name: str) -> str:
    """Return all the lines of a header as one, which is empty if there are none."""
    return ", ".join(headers.getall(name, ()))


def members(text: str) -> list[str]:
    """Split a header's comma-separated list of names, and return them in lower case."""
    return [member for part in text.lower().split(",") if (member := part.strip())]
