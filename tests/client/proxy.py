"""A loopback proxy that loses replies, or answers in the controller's place."""

import contextlib
import http.client
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import urlsplit

#: The controller applies the call, and its reply is lost whole, or after half of its body.
DROP, CUT = "drop", "cut"
#: The controller applies the call, and the client hears nothing until it hangs up.
HOLD = "hold"


class Seen(NamedTuple):
    method: str
    target: str
    headers: http.client.HTTPMessage
    body: bytes


class Proxy(ThreadingHTTPServer):
    """`fault(seen)` returns None to pass a call on, one of the above, or (status, headers, body) to reply."""

    request_queue_size = 128

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream = urlsplit(upstream).netloc
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.seen = []
        self.fault = lambda seen: None

    def script(self, *faults):
        """The faults of the next calls."""
        left = iter(faults)
        self.seen.clear()
        self.fault = lambda seen: next(left, None)


class _Handler(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        seen = Seen(self.command, self.path, self.headers, body)
        self.server.seen.append(seen)
        fault = self.server.fault(seen)
        status, headers, body = fault if isinstance(fault, tuple) else self.forward(seen)
        if fault == HOLD:
            self.rfile.read()
        elif fault != DROP:
            self.send_response_only(status)
            for name, value in (headers | {"content-length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault == CUT else body)

    do_GET = do_PUT = do_POST = do_DELETE = relay  # noqa: N815

    def forward(self, seen):
        with contextlib.closing(http.client.HTTPConnection(self.server.upstream)) as upstream:
            upstream.request(seen.method, seen.target, seen.body, dict(seen.headers))
            reply = upstream.getresponse()
            return reply.status, dict(reply.headers), reply.read()


@contextlib.contextmanager
def proxy_to(url):
    with Proxy(url) as proxy:
        serving = threading.Thread(target=proxy.serve_forever, args=[0.01])
        serving.start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
            serving.join()


@contextlib.contextmanager
def refusing_url():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{bound.getsockname()[1]}"
