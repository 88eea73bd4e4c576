"""Serving HTTP, for the stations and the origin alike: the socket, the replies, and the signals to stop."""

import asyncio
import contextlib
import logging
import resource
import signal
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import Final
from urllib.parse import unquote_to_bytes

from aiohttp import web
from aiohttp.http import HttpProcessingError

from mme_client.errors import ArgumentError
from mme_client.wire import segment
from mme_station.http.ranges import Head
from mme_station.http.streams import Chunks, SourceError

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

#: aiohttp waits this long twice. With the last report of hits, that fits in compose's stop_grace_period.
_GRACE_SECONDS: Final = 5
#: The controller's longest id by default, in characters of four bytes, percent-encoded.
_LINE_BYTES: Final = 2**16
_BACKLOG: Final = 4096

_log = logging.getLogger(__name__)
# A malformed request gets a 400. aiohttp would also log a traceback that quotes it, secrets and all.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def bind(host: str, port: int) -> socket.socket:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):  # each station and each user takes a few
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError) as error:
        raise ArgumentError(f"cannot listen on {host} port {port}: {error}") from None


def url_of(bound: socket.socket) -> str:
    host, port = bound.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.asynccontextmanager
async def serving(bound: socket.socket, handler: Handler) -> AsyncIterator[asyncio.Event]:
    """Yields an event that SIGINT and SIGTERM set. On the way out, replies under way get time to end."""

    async def answer(request: web.BaseRequest) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            return _problem(405, "only GET and HEAD are served", {"Allow": "GET, HEAD"})
        try:
            return await handler(request)
        except SourceError as error:
            return _problem(error.status, str(error))

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    server = web.Server(
        answer, handler_cancellation=True, logger=_log, access_log=None, max_line_size=_LINE_BYTES
    )
    runner = web.ServerRunner(server, shutdown_timeout=_GRACE_SECONDS)
    await runner.setup()
    try:
        await web.SockSite(runner, bound, backlog=_BACKLOG).start()
        yield stop
    finally:
        await runner.cleanup()


def decode_id(text: str) -> str:
    try:
        decoded = unquote_to_bytes(text.encode(errors="surrogateescape")).decode()
        segment("id", decoded)
    except UnicodeError:
        raise SourceError("an id is percent-encoded UTF-8", 400) from None
    except ArgumentError as error:
        raise SourceError(str(error), 400) from None
    return decoded


async def send(
    request: web.BaseRequest, head: Head, chunks: Chunks, headers: Mapping[str, str]
) -> web.StreamResponse:
    reply = web.StreamResponse(
        status=head.status, headers={**head.headers, **headers, "Accept-Ranges": "bytes"}
    )
    reply.content_length = head.length
    try:
        await reply.prepare(request)
        if request.method == "GET":
            async for chunk in chunks:
                await reply.write(chunk)
        await reply.write_eof()
    except (SourceError, ConnectionError):
        _reset(request)
    return reply


def _reset(request: web.BaseRequest) -> None:
    """A plain close would look like the end of the body to an HTTP/1.0 client."""
    if transport := request.transport:
        with contextlib.suppress(OSError):
            at_once = struct.pack("ii", 1, 0)
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
        transport.abort()


def _problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> web.Response:
    document = {"status": status, "title": HTTPStatus(status).phrase, "detail": detail}
    return web.json_response(
        document, status=status, headers=headers, content_type="application/problem+json"
    )
