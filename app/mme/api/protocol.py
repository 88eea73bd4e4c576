"""uvicorn's HTTP protocol, with three changes. They rely on its private parts, which a test pins down.

- A reply's head and body are sent in one write. uvicorn writes them apart, which costs a second system call
  and a second packet for every answer.
- A request that offers an upgrade, such as `Upgrade: h2c`, is served as HTTP/1.1. uvicorn loses its body.
- When the process is short of file descriptors, connections are closed after their reply.
"""

import asyncio
import sys
from typing import Any, ClassVar, cast

import httptools
from typing_extensions import override
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class _JoiningTransport:
    """A transport that holds the head of a 200 back until the next write."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if not self._head and data.startswith(b"HTTP/1.1 200 "):
            self._head = data
        else:
            head, self._head = self._head, b""
            self._transport.write(head + data)

    def flush(self) -> None:
        if self._head:
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class HttpProtocol(HttpToolsProtocol):
    """One connection to the controller."""

    #: While more connections than this are open, none is kept alive.
    most_kept_alive: ClassVar[int] = sys.maxsize

    @override
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._joining = _JoiningTransport(transport)
        self.transport = cast(asyncio.Transport, self._joining)

    @override
    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                if self.scope["method"] == "CONNECT":
                    break
                # The parser has stopped after the head. A new one gets the request again, without the offer.
                data = self._head_without_upgrade() + data[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
            except httptools.HttpParserError:
                break
        self.send_400_response("Invalid HTTP request received.")

    @override
    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if len(self.connections) > self.most_kept_alive and not self.parser.should_upgrade():
            self.cycle.keep_alive = False

    @override
    def on_response_complete(self) -> None:
        self._joining.flush()  # The reply to a HEAD has no second write.
        super().on_response_complete()

    @override
    def _should_upgrade(self) -> bool:
        """This keeps uvicorn from starting on a request that offers an upgrade, before its body is known."""
        return True

    def _head_without_upgrade(self) -> bytes:
        method = self.scope["method"].encode()
        lines = [b"%b %b HTTP/%b" % (method, self.url, self.scope["http_version"].encode())]
        lines += [b"%b: %b" % (name, value) for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])
