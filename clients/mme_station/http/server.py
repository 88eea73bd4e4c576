"""Serving HTTP, for the stations and the origin alike: the socket, the replies, and the signals to stop."""

import asyncio
import contextlib
import fcntl
import logging
import resource
import signal
import socket
import struct
import termios
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from http import HTTPStatus
from typing import Final

from aiohttp import web
from aiohttp.http import HttpProcessingError

from mme_client.errors import ArgumentError
from mme_station.http.messages import Response, SourceError

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

#: How long replies under way get to end. With the last report of hits, it fits in compose's grace period.
GRACE_SECONDS: Final = 10
BACKLOG: Final = 4096
#: The controller's longest id by default, in characters of four bytes, percent-encoded.
LINE_BYTES: Final = 2**16
_IDLE_SECONDS: Final = 75
#: A body up to this size is awaited, so that it leaves in one packet with its headers.
_SMALL_BYTES: Final = 2**16
_LOOKS_IN_A_TIMEOUT: Final = 4

_log = logging.getLogger(__name__)
# A malformed request gets a 400. aiohttp would also log a traceback that quotes it, secrets and all.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def bind(host: str, port: int) -> socket.socket:
    """Return a listening socket, and allow the process all the files it may have. Raises `ArgumentError`."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        raise ArgumentError(f"cannot listen on {host} port {port}: {error}") from None


def authority(host: str, port: int) -> str:
    """Return a host and a port as they stand in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def url_of(bound: socket.socket) -> str:
    """Return the URL at which a socket listens."""
    return f"http://{authority(*bound.getsockname()[:2])}"


def stop_signal() -> asyncio.Event:
    """Return an event that SIGINT and SIGTERM set."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@contextlib.asynccontextmanager
async def serving(bound: socket.socket, handler: Handler, user_timeout: float | None) -> AsyncIterator[None]:
    """Answer requests on a socket. On the way out, replies under way get time to end.

    A `SourceError` or an `ArgumentError` from the handler becomes a problem document. A user who takes no
    byte of a reply for `user_timeout` seconds is cut off.
    """
    under_way: dict[int, web.BaseRequest] = {}

    async def answer(request: web.BaseRequest) -> web.StreamResponse:
        under_way[id(request)] = request
        try:
            return await handler(request)
        except SourceError as error:
            return problem(error.status, str(error))
        except ArgumentError as error:
            return problem(400, str(error))
        finally:
            del under_way[id(request)]

    server = web.Server(
        answer,
        handler_cancellation=True,
        logger=_log,
        access_log=None,
        max_line_size=LINE_BYTES,
        keepalive_timeout=_IDLE_SECONDS,
        auto_decompress=False,
    )
    runner = web.ServerRunner(server, shutdown_timeout=GRACE_SECONDS / 2)  # aiohttp waits that long twice.
    await runner.setup()
    async with contextlib.AsyncExitStack() as running:
        running.push_async_callback(runner.cleanup)
        if user_timeout:
            running.callback(asyncio.create_task(_cut_off_stalled(under_way, user_timeout)).cancel)
        await web.SockSite(runner, bound, backlog=BACKLOG).start()
        yield


async def send(request: web.BaseRequest, response: Response) -> web.StreamResponse:
    """Send a response and close its body. If the body fails halfway, the user's connection is reset."""
    with contextlib.closing(response.body) as body:
        has_body = request.method != "HEAD"
        small = has_body and response.length is not None and response.length <= _SMALL_BYTES
        chunk = await body.read() if small else b""
        reply: web.StreamResponse
        if whole := small and len(chunk) == response.length:
            reply = web.Response(status=response.status, headers=response.headers, body=chunk)
        else:
            reply = web.StreamResponse(status=response.status, headers=response.headers)
            reply.content_length = response.length
        try:
            await reply.prepare(request)
            while has_body and not whole and (chunk := chunk or await body.read()):
                await reply.write(chunk)
                chunk = b""
            await reply.write_eof()
        except (SourceError, ConnectionError):
            _reset(request)
        return reply


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> web.Response:
    """Return an error as a problem document (RFC 9457)."""
    document = {"status": status, "title": HTTPStatus(status).phrase, "detail": detail}
    return web.json_response(
        document, status=status, headers=headers, content_type="application/problem+json"
    )


def only_reading() -> web.Response:
    """Return the refusal of any method but GET and HEAD."""
    return problem(405, "only GET and HEAD are served here", {"Allow": "GET, HEAD"})


async def _cut_off_stalled(under_way: Mapping[int, web.BaseRequest], timeout: float) -> None:
    """Look at the replies now and then, which costs far less than a timer for each write."""
    stalled: dict[tuple[int, int], int] = {}  # By reply and bytes taken: how many looks found it so.
    while True:
        await asyncio.sleep(timeout / _LOOKS_IN_A_TIMEOUT)
        earlier, stalled = stalled, {}
        for key, request in list(under_way.items()):
            if (taken := _taken_by_slow_user(request)) is not None:
                stalled[key, taken] = earlier.get((key, taken), 0) + 1
                if stalled[key, taken] > _LOOKS_IN_A_TIMEOUT:
                    _reset(request)


def _taken_by_slow_user(request: web.BaseRequest) -> int | None:
    """Return how many bytes of a reply the user has taken, or None if the reply is not waiting for that."""
    if not (transport := request.transport) or not (waiting := transport.get_write_buffer_size()):
        return None
    # The kernel's buffer holds megabytes, so a slow user can read for minutes before it takes more of ours.
    with contextlib.suppress(OSError):
        queue = fcntl.ioctl(transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
        waiting += struct.unpack("i", queue)[0]
    return request.writer.output_size - waiting


def _reset(request: web.BaseRequest) -> None:
    """A plain close would look like the end of the body to an HTTP/1.0 client."""
    if transport := request.transport:
        with contextlib.suppress(OSError):
            at_once = struct.pack("ii", 1, 0)
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
        transport.abort()
