"""uvicorn's HTTP protocol, with three changes. They rely on its private parts, which tests pin down.

- A request that offers an upgrade, such as `Upgrade: h2c`, is served as HTTP/1.1. uvicorn loses its body.
- When the process is short of file descriptors, connections are closed after their reply.
- A decision's reply is sent in one write. Through ASGI, its head and body take a system call and a packet
  each, and that is a fifth of all the work for a single request.
"""

import sys
from typing import ClassVar

import httptools
from starlette.responses import Response
from starlette.types import Send
from typing_extensions import override
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle


class HttpProtocol(HttpToolsProtocol):
    """One connection to the controller."""

    #: While more connections than this are open, none is kept alive.
    most_kept_alive: ClassVar[int] = sys.maxsize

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
    def _should_upgrade(self) -> bool:
        """This keeps uvicorn from starting on a request that offers an upgrade, before its body is known."""
        return True

    def _head_without_upgrade(self) -> bytes:
        method = self.scope["method"].encode()
        lines = [b"%b %b HTTP/%b" % (method, self.url, self.scope["http_version"].encode())]
        lines += [b"%b: %b" % (name, value) for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])


def send_at_once(reply: Response, send: Send) -> bool:
    """Write the 200 reply to a POST in one piece, and return True.

    If the connection needs more than that, because it is closing or its client reads slowly, this writes
    nothing and returns False. The reply must then go through `send`.
    """
    cycle = getattr(send, "__self__", None)
    if type(cycle) is not RequestResponseCycle:
        return False
    if cycle.disconnected or cycle.flow.write_paused or not cycle.keep_alive:
        return False
    lines = [b"HTTP/1.1 200 OK", *map(b": ".join, cycle.default_headers + reply.raw_headers), b"", reply.body]
    cycle.transport.write(b"\r\n".join(lines))
    cycle.response_started = True
    cycle.response_complete = True
    cycle.on_response()
    return True
