"""The HTTP server itself: offers of an upgrade, the limit on open files, and what it assumes of uvicorn."""

import contextlib
import http.client
import json
import resource
import select
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import httpx
import pytest

H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA\r\n"


def dial(url):
    return socket.create_connection((urlsplit(url).hostname, urlsplit(url).port), timeout=60)


def reply(connection):
    with contextlib.closing(http.client.HTTPResponse(connection)) as response:
        response.begin()
        return response.status, response.read()


def post(path, document, chunked):
    body = json.dumps(document)
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    body = f"5\r\n{body[:5]}\r\n{len(body) - 5:x}\r\n{body[5:]}\r\n0\r\n\r\n" if chunked else body
    return f"POST {path} HTTP/1.1\r\nHost: x\r\n{H2C}{framing}\r\n\r\n{body}".encode()


@pytest.mark.parametrize("piece", [10**6, 1])
@pytest.mark.parametrize("chunked", [False, True])
def test_an_offer_of_http2_is_served_as_http1_with_its_body(url, http, net, chunked, piece):
    calls = [
        post(f"{net}/requests", {"station": "a", "content": "v"}, chunked),
        post(f"{net}/stations/b/heartbeat", {"address": "http://b.invalid"}, chunked),
        f"GET {net}/costs HTTP/1.1\r\nHost: x\r\n{H2C}\r\n".encode(),
    ]
    replies = []
    with dial(url) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for call in calls:
            for start in range(0, len(call), piece):
                connection.sendall(call[start : start + piece])
            replies.append(reply(connection))
    assert [status for status, _ in replies] == [200] * 3
    assert json.loads(replies[2][1])["requests"] == 1
    assert "http://b.invalid" in http.get(f"{net}/stations").text


@pytest.mark.parametrize("call", [b"CONNECT x:1 HTTP/1.1\r\n\r\n", b"nonsense\r\n\r\n"])
def test_what_is_no_call_is_refused(url, call):
    with dial(url) as connection:
        connection.sendall(call)
        assert reply(connection)[0] == 400


def test_decisions_are_answered_in_one_piece_in_order_and_the_last_closes(url, net):
    calls = [
        post(f"{net}/requests/batch", {"station": ["a"] * rows, "content": ["v"] * rows}, chunked=False)
        for rows in range(1, 7)
    ]
    with dial(url) as connection:
        connection.sendall(calls[0])
        head, body = connection.recv(2**16).split(b"\r\n\r\n")
        assert (json.loads(body)["fetch_from"], b"mme-replica: " in head, b"date: " in head) == (
            ["origin"],
            True,
            True,
        )
        connection.sendall(b"".join([*calls[1:], calls[0].replace(b"Connection: ", b"Connection: close, ")]))
        replies = b"".join(iter(lambda: connection.recv(2**16), b"")).split(b"HTTP/1.1 200 OK\r\n")[1:]
    assert [len(json.loads(reply.split(b"\r\n\r\n")[1])["hit"]) for reply in replies] == [2, 3, 4, 5, 6, 1]
    assert [b"connection: close" in reply for reply in replies] == [False] * 5 + [True]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads another process's limits")
def test_long_polls_leave_room_for_decisions_under_a_low_limit_on_open_files(example, tmp_path):
    (tmp_path / "net.json").write_text(example.model_dump_json())
    limited = 'ulimit -Sn 100; ulimit -Hn 256; exec "$@"'
    serve = [
        sys.executable,
        "-m",
        "mme",
        "serve",
        "--port",
        "0",
        "--store",
        "memory",
        "--topology",
        "net.json",
    ]
    with contextlib.ExitStack() as opened:
        log = opened.enter_context((tmp_path / "log").open("w"))
        server = opened.enter_context(
            subprocess.Popen(
                ["sh", "-c", limited, "sh", *serve], cwd=tmp_path, stdout=-1, stderr=log, text=True
            )
        )
        opened.callback(server.terminate)
        url = server.stdout.readline().strip()
        assert resource.prlimit(server.pid, resource.RLIMIT_NOFILE) == (256, 256)
        assert '"open_files":256,"max_long_polls":128' in (tmp_path / "log").read_text()

        waiting = []
        for _ in range(400):  # The refused clients stay connected too, as those with a pool do.
            poll = opened.enter_context(dial(url))
            poll.sendall(b"GET /v1/networks/default/stations/c/orders?wait=60 HTTP/1.1\r\nHost: x\r\n\r\n")
            waiting.append(poll)
            if len(waiting) > 128:
                refused = select.select(waiting, [], [], 60)[0][0]
                assert reply(refused)[0] == 429
                waiting.remove(refused)
        call = {"station": "a", "content": "v"}
        assert httpx.post(f"{url}/v1/networks/default/requests", json=call, timeout=60).status_code == 200
        assert httpx.get(f"{url}/readyz", timeout=60).status_code == 200
