"""Sending a request to the origin or to a neighbour."""

import asyncio
import functools
import re
import ssl
from collections import defaultdict
from collections.abc import AsyncIterable, AsyncIterator
from typing import Final, Literal, NamedTuple

from yarl import URL

from mme_client.errors import ArgumentError
from mme_station.http.conditions import cut_range
from mme_station.http.connection import Connection
from mme_station.http.messages import Body, OriginError, Request, Response, SourceError, end_to_end

Peer = Literal["neighbour", "origin"]

#: How many open connections are kept for each server.
_MOST_IDLE: Final = 256
_DEFAULT_HEADERS: Final = {"User-Agent": "mme-station", "Accept-Encoding": "identity"}


def base_url(option: str, text: str) -> str:
    """Return an HTTP URL that paths can be added to, with no slash at its end.

    Raises `ArgumentError`, in the name of `option`, if the text is no such URL.
    """
    try:
        url = URL(text)
        valid = url.scheme in ("http", "https") and url.host and url.port and "@" not in url.raw_authority
    except ValueError:
        valid = False
    if not valid or re.search(r"[?#\s]", text):
        raise ArgumentError(
            f"{option}: it must be like http://HOST:PORT/PATH, with no user, query or fragment"
        )
    return str(url).rstrip("/")


class _Server(NamedTuple):
    host: str
    port: int
    tls: bool


class HttpClient:
    """Keeps connections open between requests. A server with TLS is checked against `trust`."""

    def __init__(self, trust: ssl.SSLContext) -> None:
        self._trust = trust
        self._idle: defaultdict[_Server, list[Connection]] = defaultdict(list)

    async def fetch(self, peer: Peer, base: str, path: str, request: Request, silence: float) -> Response:
        """Send a request to `path` below the URL `base`, and return the response, whatever its status.

        Raises `SourceError` if the peer cannot be reached, breaks off, or says nothing for `silence` seconds.
        """
        try:
            server, authority, prefix = _split(base)
        except ValueError:
            raise SourceError(f"the {peer} has no valid address") from None
        head, body = _encode(request, authority, f"{prefix}/{path}")
        idle = self._idle[server]
        while True:
            # The server may have closed an idle connection just now, and only a read is safe to send again.
            connection = _take(idle) if request.method in ("GET", "HEAD") else None
            was_idle = connection is not None
            connection = connection or await self._connect(peer, server, silence)
            try:
                connection.send(head, body, silence)
                await connection.head()
                break
            except BaseException as error:
                connection.close()
                if not isinstance(error, OSError):
                    raise
                if not was_idle or connection.received or isinstance(error, TimeoutError):
                    raise _failure(peer, error, "broke off") from None
                idle = []
        length = 0 if connection.status in (204, 304) else connection.length
        incoming = _Incoming(peer, connection, self._idle[server])
        response = Response(connection.status, end_to_end(connection.fields), length, incoming, peer)
        cut_range(request, response)  # A server may ignore a range.
        return response

    def close(self) -> None:
        """Close the idle connections."""
        for idle in self._idle.values():
            while idle:
                idle.pop().close()

    async def _connect(self, peer: Peer, server: _Server, silence: float) -> Connection:
        connect = asyncio.get_running_loop().create_connection
        try:
            async with asyncio.timeout(silence):
                _, connection = await connect(
                    Connection, server.host, server.port, ssl=self._trust if server.tls else None
                )
        except (OSError, UnicodeError) as error:
            raise _failure(peer, error, "cannot be reached") from None
        return connection


class _Incoming(Body):
    """A response's body. Once it is closed, its connection joins `idle` if it can be used again."""

    def __init__(self, peer: Peer, connection: Connection, idle: list[Connection]) -> None:
        self._peer = peer
        self._connection: Connection | None = connection
        self._idle = idle

    async def read(self) -> bytes:
        try:
            if not self._connection:
                raise ConnectionError
            return await self._connection.read()
        except OSError as error:
            raise _failure(self._peer, error, "broke off") from None

    def close(self) -> None:
        if connection := self._connection:
            self._connection = None
            if connection.reusable and len(self._idle) < _MOST_IDLE:
                self._idle.append(connection)
            else:
                connection.close()


@functools.lru_cache(maxsize=4096)
def _split(base: str) -> tuple[_Server, str, str]:
    """Return a URL's server, its `Host` header and its path. Raises `ValueError` if it is not for HTTP."""
    url = URL(base)
    if url.scheme not in ("http", "https") or not url.raw_host or not url.port:
        raise ValueError(base)
    server = _Server(url.raw_host, url.port, tls=url.scheme == "https")
    return server, url.host_port_subcomponent or "", url.raw_path.rstrip("/")


def _take(idle: list[Connection]) -> Connection | None:
    while idle:
        if (connection := idle.pop()).reusable:
            return connection
    return None


def _encode(request: Request, authority: str, target: str) -> tuple[bytes, AsyncIterable[bytes] | None]:
    """Return a request's head and body as they are sent."""
    headers = request.headers
    lines = [f"{request.method} {target} HTTP/1.1\r\nHost: {authority}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    lines += [f"{name}: {value}" for name, value in _DEFAULT_HEADERS.items() if name not in headers]
    body = request.body
    if body is not None and "Content-Length" not in headers:
        lines.append("Transfer-Encoding: chunked")
        body = _in_chunks(body)
    return "\r\n".join([*lines, "\r\n"]).encode(), body


async def _in_chunks(body: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    async for chunk in body:
        if chunk:
            yield b"%x\r\n%s\r\n" % (len(chunk), chunk)
    yield b"0\r\n\r\n"


def _failure(peer: Peer, cause: BaseException, what: str) -> SourceError:
    """The message may reach a user, so it names no address."""
    kind = OriginError if peer == "origin" else SourceError
    return (
        kind(f"the {peer} timed out", 504) if isinstance(cause, TimeoutError) else kind(f"the {peer} {what}")
    )
