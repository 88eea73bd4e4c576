"""What users and neighbours get from running stations. Each test has contents of its own."""

import contextlib
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import httpx
import pytest

from mme_client import NotFoundError
from tests.stations.rig import TOKEN, body, files
from tests.waiting import wait_until


@pytest.fixture(scope="module")
def rig(running):
    return running


@pytest.fixture(scope="module")
def scripted(rig):
    return rig.peer(None)


@pytest.fixture
def neighbour(rig, scripted):
    """Station `c`, played by a script."""
    rig.client.heartbeat(rig.name, "c", address=scripted.url)
    return scripted


def test_a_reply_says_where_its_bytes_came_from(rig):
    rig.client.register(rig.name, [{"id": "dear", "caching_costs": dict.fromkeys("abc")}])
    rig.buy("a", "film")
    rig.await_copy("a", "film")
    for station, content, status in [
        ("a", "dear", '"a"; fwd=uri-miss; detail=origin'),
        ("a", "film", '"a"; hit'),
        ("b", "film", '"a"; hit, "b"; fwd=uri-miss; detail=neighbour'),
    ]:
        reply = rig.get(station, content)
        assert (reply.content, reply.headers["Cache-Status"]) == (body(content), status)
    wait_until(lambda: rig.state("a")["unreported_hits"] == 0)
    assert rig.demand("film") == {"a": 2, "b": 1}  # serving a neighbour is no demand
    assert rig.origin.asked("/base/film") == 1


def test_a_copy_is_filled_from_the_neighbour_that_the_order_names(rig):
    assert [rig.get(station, "shared").content for station in "a" + "b" * 6] == [body("shared")] * 7
    rig.await_copy("b", "shared")
    assert rig.get("b", "shared").headers["Cache-Status"] == '"b"; hit'
    assert rig.origin.asked("/base/shared") == 1


@pytest.mark.parametrize(
    ("wanted", "status", "span", "part"),
    [
        ("bytes=0-0", 206, "bytes 0-0/300000", slice(0, 1)),
        ("bytes=270000-", 206, "bytes 270000-299999/300000", slice(270_000, None)),
        ("bytes=-7", 206, "bytes 299993-299999/300000", slice(-7, None)),
        ("bytes=-999999", 206, "bytes 0-299999/300000", slice(None)),
        ("bytes=5-999999", 206, "bytes 5-299999/300000", slice(5, None)),
        ("bytes=300000-", 416, "bytes */300000", slice(0)),
        ("bytes=-0", 416, "bytes */300000", slice(0)),
        *(
            (ignored, 200, None, slice(None))
            for ignored in ("bytes=9-3", "bytes=0-1,5-6", "bytes=-", "pages=1")
        ),
    ],
)
def test_a_range_is_the_same_from_every_source(rig, wanted, status, span, part):
    if rig.kind == "nginx" and wanted in ("bytes=9-3", "bytes=-"):
        pytest.skip("nginx refuses a malformed range, which RFC 9110 allows too")
    kept, dear = f"kept {wanted}", f"dear {wanted}"
    rig.client.register(rig.name, [{"id": dear, "caching_costs": dict.fromkeys("abc")}])
    # From a fill, the disk, a neighbour, and an origin that knows no ranges.
    for station, content in [("a", kept), ("a", kept), ("b", kept), ("a", dear)]:
        reply = rig.get(station, content, Range=wanted)
        assert (reply.status_code, reply.headers.get("Content-Range")) == (status, span)
        assert status == 416 or reply.content == body(content)[part]
        rig.await_copy("a", kept)


def test_headers_of_the_content_are_kept_and_if_range_is_honoured(rig):
    headers = {"ETag": '"v1"', "Content_Type": "video/mp4"}
    rig.origin.scripts["/base/typed"] = lambda asked: asked.reply(b"0123456789", **headers)
    for station in "aab":
        reply = rig.get(station, "typed", **{"Range": "bytes=2-3", "If-Range": '"v1"'})
        assert (reply.content, reply.headers["Content-Type"]) == (b"23", "video/mp4")
        assert (
            rig.get(station, "typed", **{"Range": "bytes=2-3", "If-Range": '"v0"'}).content == b"0123456789"
        )


def test_head_moves_no_bytes_and_is_no_demand(rig):
    reply = rig.http.head(rig.link("a", "peeked"))
    assert (reply.status_code, reply.headers["Content-Length"], reply.content) == (200, "300000", b"")
    with pytest.raises(NotFoundError):
        rig.demand("peeked")


@pytest.mark.parametrize(
    "content",
    [
        "A",
        "a",
        "007",
        "videos/a b.mp4?x=1",
        "/etc/passwd",
        "//x/y#z",
        "a%2Fb",
        "a..b/..c",
        "é\n",
        "a/./b",
        "長" * 4096,
    ],
    ids=lambda content: ascii(content[:20]),
)
def test_any_id_is_a_path_below_the_origin_and_never_a_file_name(rig, content):
    assert [rig.get(station, content).content for station in "aba"] == [body(content)] * 3
    assert rig.origin.asked(f"/base/{quote(content)}") == 1
    assert rig.holders(content) == ["a"]
    assert all(re.fullmatch(r"[0-9a-f.]+(part)?", name) for name in files(rig.cache, rig.name, "a", rig.kind))


@pytest.mark.parametrize(
    "content", ["../x", "a/../../x", "a/..", "..\\x", "%2e%2e/x", "..%252Fx", "..;/x", ".. /x"]
)
def test_an_id_that_could_climb_out_is_refused_and_not_billed(rig, content):
    before = len(rig.origin.seen), rig.client.costs(rig.name)["caching"]
    reply = rig.get("a", content)
    assert (reply.status_code, "'..' segment" in reply.json()["detail"]) == (400, True)
    assert (len(rig.origin.seen), rig.client.costs(rig.name)["caching"]) == before


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/", 404),
        ("GET", "/stations/c/contents/x", 404),
        ("GET", "/stations/a/copies/never-ordered", 404),
        ("GET", "/stations/a/contents/", 400),
        ("GET", "/stations/a/contents/%2E%2E", 400),
        ("GET", "/stations/a/contents/%FF", 400),
        ("DELETE", "/stations/a/copies/x", 405),
    ],
)
def test_a_wrong_call_gets_a_problem_document(rig, method, path, status):
    reply = rig.http.request(method, rig.hosts["a"].url + path)
    assert (reply.status_code, reply.json()["status"]) == (status, status)


def test_a_malformed_request_is_refused_and_not_logged(rig):
    with socket.create_connection(("127.0.0.1", httpx.URL(rig.hosts["a"].url).port), 30) as user:
        user.sendall(b"GET /healthz HTTP/1.1\r\nCookie private\r\n\r\n")
        assert user.recv(12).endswith(b" 400")
    assert "private" not in rig.hosts["a"].log()


def test_a_neighbours_redirect_is_not_followed_and_no_secret_travels(rig, neighbour):
    elsewhere = rig.peer(lambda asked: asked.reply(b"not for users"))
    neighbour.default = lambda asked: asked.reply(b"", 307, Location=elsewhere.url)
    rig.buy("c", "secret")
    for secret in ({"Authorization": "Bearer users"}, {"Cookie": "users"}):
        assert rig.get("b", "secret", **secret).content == body("secret")
        assert secret.items() <= rig.fetches("secret")[-1].items()
    assert (neighbour.asked("/copies/secret"), elsewhere.seen) == (1, [])
    assert "users" not in str(neighbour.seen)
    assert TOKEN not in str(neighbour.seen + rig.origin.seen)


def test_what_the_origin_fails_to_give_is_fetched_later(rig):
    rig.publish("shaky", b"try later", 503)
    assert [(reply.status_code, reply.text) for reply in (rig.get(s, "shaky") for s in "ab")] == [
        (503, "try later")
    ] * 2
    del rig.origin.scripts["/base/shaky"]
    rig.await_copy("a", "shaky")
    assert rig.get("a", "shaky").content == body("shaky")


@pytest.mark.parametrize("chunked", [False, True])
def test_one_fill_serves_everyone_who_waits(rig, chunked):
    content, gate, started = f"slow-{chunked}", threading.Event(), threading.Barrier(9)
    whole = body(content)

    def slowly(asked):
        write = asked.chunk if chunked else asked.wfile.write
        asked.start(None if chunked else len(whole))
        write(whole[:1000])
        gate.wait(30)
        write(whole[1000:])
        write(b"")

    def watch(station):
        with rig.http.stream("GET", rig.link(station, content)) as reply:
            chunks = reply.iter_bytes()
            first = next(chunks)
            started.wait(30)
            return first + b"".join(chunks)

    rig.origin.scripts[f"/base/{content}"] = slowly
    rig.buy("a", content)
    with ThreadPoolExecutor(8) as users:
        replies = users.map(watch, "aaaabbdd")
        started.wait(30)
        assert not rig.path("a", content).exists()
        gate.set()
        assert list(replies) == [whole] * 8
    rig.await_copy("a", content)
    assert (rig.get("a", content).content, rig.origin.asked(f"/base/{content}")) == (whole, 1)


def test_an_empty_content_is_a_content(rig):
    rig.origin.scripts["/base/empty"] = lambda asked: asked.reply(b"")
    assert [(reply.status_code, reply.content) for reply in (rig.get(s, "empty") for s in "ab")] == [
        (200, b"")
    ] * 2
    rig.await_copy("a", "empty")
    assert rig.get("a", "empty").headers["Cache-Status"] == '"a"; hit'


def test_a_fill_that_is_cut_off_never_passes_for_a_whole_one(rig):
    def cut(asked):
        asked.start(None)
        asked.chunk(b"the first part")
        gate.wait(30)
        asked.hang_up()

    gate = threading.Event()
    rig.origin.scripts["/base/cut"] = cut
    # HTTP/1.0 has no way to mark the end of a body of unknown length, but to close. nginx never resets.
    version = b"1.0" if rig.kind == "run" else b"1.1"
    with socket.create_connection(("127.0.0.1", httpx.URL(rig.hosts["a"].url).port), 30) as user:
        user.sendall(b"GET /stations/a/contents/cut HTTP/%s\r\nHost: a\r\n\r\n" % version)
        assert user.recv(12) == b"HTTP/%s 200" % version
        gate.set()
        with pytest.raises(ConnectionResetError) if rig.kind == "run" else contextlib.nullcontext():
            assert not b"".join(iter(lambda: user.recv(1000), b"")).endswith(b"0\r\n\r\n")
    assert not rig.path("a", "cut").exists()
    del rig.origin.scripts["/base/cut"]
    rig.await_copy("a", "cut")
    assert rig.get("a", "cut").content == body("cut")


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: data[1:], lambda data: b""])
def test_a_damaged_file_is_fetched_again(rig, damage):
    if rig.kind == "nginx":
        pytest.skip("nginx serves its files without the agent, which checks them only at the start")
    rig.get("a", "damaged")
    rig.await_copy("a", "damaged")
    path = rig.path("a", "damaged")
    path.write_bytes(damage(path.read_bytes()))
    assert rig.get("a", "damaged").content == body("damaged")
    wait_until(lambda: rig.get("a", "damaged").headers["Cache-Status"] == '"a"; hit')


def fetch_while_neighbour_dies(rig, neighbour, content, sent, **headers):
    """The neighbour hangs up once the user has the first of its bytes."""

    def die(asked):
        asked.start(len(sent), **headers)
        asked.wfile.write(sent[: len(sent) // 2])
        gate.wait(30)
        asked.hang_up()

    gate, neighbour.default = threading.Event(), die
    rig.buy("c", content)
    with rig.http.stream("GET", rig.link("b", content)) as reply:
        chunks = reply.iter_bytes()
        first = next(chunks)
        gate.set()
        return first + b"".join(chunks)


def test_the_origin_takes_over_from_a_neighbour_that_dies_in_the_middle(rig, neighbour):
    # nginx cannot change sources within a reply, so its user sees the reply break off.
    with pytest.raises(httpx.TransportError) if rig.kind == "nginx" else contextlib.nullcontext():
        assert fetch_while_neighbour_dies(rig, neighbour, "torn", body("torn")) == body("torn")
    assert rig.buy("b", "torn") == "c"
    rig.await_copy("b", "torn")
    assert rig.get("b", "torn").content == body("torn")


@pytest.mark.parametrize(
    ("content", "other", "headers"),
    [("edited", {"edition": 1}, {}), ("shorter", {"size": 299_996}, {}), ("tagged", {}, {"ETag": '"old"'})],
)
def test_two_versions_are_never_spliced(rig, neighbour, content, other, headers):
    with pytest.raises(httpx.TransportError):
        fetch_while_neighbour_dies(rig, neighbour, content, body(content, **other), **headers)


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (b"HTTP/1.0 200 OK\r\n\r\nto the end", (200, b"to the end")),
        (
            b"HTTP/1.1 103 Early\r\nLink: x\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok",
            (200, b"ok"),
        ),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokHTTP/1.1 200 OK\r\n\r\nmore", (200, b"ok")),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nA: b\r\n\r\n", (200, b"ok")),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 3\r\n\r\nok!", (502, None)),
        (b"no HTTP at all", (502, None)),
    ],
    ids=["until-close", "interim", "surplus", "trailer", "two-lengths", "garbage"],
)
def test_any_framing_from_the_origin_gives_the_right_bytes_or_an_error(rig, request, sent, expected):
    content = f"framed-{request.node.callspec.id}"
    rig.origin.scripts[f"/base/{content}"] = lambda asked: (asked.wfile.write(sent), asked.hang_up())
    reply = rig.get("a", content)
    rig.client.purge(rig.name, content)
    assert (reply.status_code, reply.content if reply.is_success else None) == expected


def test_an_upload_of_unknown_length_arrives_whole(rig):
    rig.origin.scripts["/base/upload"] = lambda asked: asked.reply(asked.body)
    parts = [body(number) for number in range(8)]
    assert rig.ask("a", "upload", "POST", iter(parts)).content == b"".join(parts)
