"""A scripted HTTP server on loopback. It plays an origin, a neighbour, or a proxy before the controller."""

import contextlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while self.headers["Transfer-Encoding"] and (chunk := self.read_chunk()):
            self.body += chunk
        self.server.seen.append((self.path, dict(self.headers)))
        self.server.scripts.get(self.path, self.server.default)(self)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = do_OPTIONS = answer  # noqa: N815

    def read_chunk(self):
        return self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]

    def start(self, length, status=200, **headers):
        self.send_response(status)
        framing = {"Transfer_Encoding": "chunked"} if length is None else {"Content_Length": length}
        for name, value in (framing | headers).items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def reply(self, body, status=200, **headers):
        self.start(len(body), status, **headers)
        if self.command != "HEAD":
            self.wfile.write(body)

    def chunk(self, part):
        self.wfile.write(b"%x\r\n%s\r\n" % (len(part), part))

    def hang_up(self):
        self.close_connection = True

    def relay(self, url, *, lose_reply=False):
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        reply = httpx.request(
            self.command, url + self.path, content=self.body, headers=headers, timeout=60, verify=False
        )
        if lose_reply:
            self.hang_up()
        else:
            self.reply(reply.content, reply.status_code, Content_Type=reply.headers["content-type"])

    def handle(self):
        with contextlib.suppress(ConnectionError, httpx.TransportError):
            super().handle()

    def log_message(self, *_):
        pass


class Peer(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, default):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.default, self.scripts, self.seen = default, {}, []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def asked(self, path):
        return sum(seen == path for seen, _ in self.seen)


def free_ports(count):
    with contextlib.ExitStack() as held:
        return [
            held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]
