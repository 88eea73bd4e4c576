"""One HTTP/1.1 connection to the origin or to a neighbour.

aiohttp's client takes more time for a small request than all the rest of a miss, so stations relay with this.
"""

import asyncio
from collections.abc import AsyncIterable
from typing import Final, cast

import httptools
from typing_extensions import override

_MOST_HEAD_BYTES: Final = 2**18
#: Reading stops while this much of a body is waiting for a slow user.
_BUFFER_BYTES: Final = 2**17


class Connection(asyncio.Protocol):
    """Carries one exchange at a time: `send`, then `head`, then `read` until that returns nothing.

    Waiting raises `TimeoutError` after `silence` seconds without progress, and `ConnectionError` if the peer
    breaks off or does not speak HTTP.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[bool] | None = None
        self._writable = asyncio.Event()
        self._writable.set()
        self._closed = False
        self._begin(head_only=False, silence=0)
        self._complete = True

    def _begin(self, *, head_only: bool, silence: float) -> None:
        self.status = 0
        self.fields: list[tuple[str, str]] = []
        """The response's headers."""
        self.length: int | None = None
        """What its `Content-Length` says."""
        self.received = 0
        self._parser = httptools.HttpResponseParser(self)
        self._head_only = head_only
        self._silence = silence
        self._upload: asyncio.Task[None] | None = None
        self._chunks: list[bytes] = []
        self._buffered = 0
        self._chunked = False
        self._keep_alive = False
        self._complete = False

    @property
    def reusable(self) -> bool:
        """Whether its exchange is over, and another may follow."""
        return self._complete and self._keep_alive and not self._closed and not self._upload

    def send(self, head: bytes, body: AsyncIterable[bytes] | None, silence: float) -> None:
        """Start an exchange. `body` is sent as it is, so it must have the framing that `head` announces."""
        if self._buffered > _BUFFER_BYTES:
            self._transport.resume_reading()
        self._begin(head_only=head.startswith(b"HEAD "), silence=silence)
        if not self._closed:
            self._transport.write(head)
            if body is not None:
                self._upload = asyncio.create_task(self._send_body(body))

    async def head(self) -> None:
        """Wait until `status`, `fields` and `length` are there."""
        while not self.status:
            await self._progress()

    async def read(self) -> bytes:
        """Return the next bytes of the body, or none at its end."""
        while not self._chunks and not self._complete:
            await self._progress()
        chunk = b"".join(self._chunks)
        if self._buffered > _BUFFER_BYTES and not self._closed:
            self._transport.resume_reading()
        self._chunks.clear()
        self._buffered = 0
        return chunk

    def close(self) -> None:
        """Hang up at once."""
        self._closed = True
        self._transport.abort()
        if self._upload:
            self._upload.cancel()

    @override
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    @override
    def data_received(self, data: bytes) -> None:
        self.received += len(data)
        try:
            if self._complete or (not self.status and self.received - len(data) > _MOST_HEAD_BYTES):
                self.close()
            else:
                self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.close()
        if self._buffered > _BUFFER_BYTES and not self._closed:
            self._transport.pause_reading()
        self._wake(progress=True)

    @override
    def connection_lost(self, exc: Exception | None) -> None:
        if self.status and self.length is None and not (self._chunked or self._closed or exc):
            self._complete = True  # Such a body ends with its connection.
        self._closed = True
        self._wake(progress=True)

    @override
    def pause_writing(self) -> None:
        self._writable.clear()

    @override
    def resume_writing(self) -> None:
        self._writable.set()

    def on_message_begin(self) -> None:
        """Hear from the parser that a response starts. One that nobody asked for ends the connection."""
        if self._complete:
            raise ConnectionError

    def on_header(self, name: bytes, value: bytes) -> None:
        """Take a header from the parser. Trailers are left out."""
        if not self.status:
            self.fields.append((name.decode("latin-1"), value.rstrip().decode(errors="surrogateescape")))
            if (lower := name.lower()) == b"content-length":
                self.length = int(value)
            elif lower == b"transfer-encoding":
                self._chunked = b"chunked" in value.lower()

    def on_headers_complete(self) -> None:
        """Hear from the parser that a head is whole. An interim response is skipped."""
        if (status := self._parser.get_status_code()) < 200:
            self.fields.clear()
            return
        self.status = status
        self._keep_alive = self._parser.should_keep_alive()
        self._complete = self._head_only or status in (204, 304)

    def on_body(self, chunk: bytes) -> None:
        """Take bytes of the body from the parser."""
        if self._complete:
            raise ConnectionError
        self._chunks.append(chunk)
        self._buffered += len(chunk)

    def on_message_complete(self) -> None:
        """Hear from the parser that a response has ended."""
        self._complete = bool(self.status)

    async def _send_body(self, body: AsyncIterable[bytes]) -> None:
        try:
            async for chunk in body:
                await self._writable.wait()
                if self._closed:
                    return
                self._transport.write(chunk)
                self._wake(progress=True)
        except Exception:
            self.close()  # The user has broken off, and the peer must not take a part for the whole.

    async def _progress(self) -> None:
        if self._closed:
            raise ConnectionError
        self._waiter = self._loop.create_future()
        timer = self._loop.call_later(self._silence, self._wake, False)
        try:
            if not await self._waiter:
                raise TimeoutError
        finally:
            timer.cancel()

    def _wake(self, progress: bool) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(progress)
