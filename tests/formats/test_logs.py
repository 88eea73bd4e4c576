"""The same random requests, written as each tool writes them, give the same trace."""

import json
import zlib
from datetime import UTC, datetime
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError
from mme.formats import TraceOptions, read_trace
from mme.formats.tables import pieces
from tests.formats.results import STATIONS, Heard, requests


class Request(NamedTuple):
    time: int
    client: str
    host: str
    path: str
    query: str
    method: str
    status: int
    size: int

    @property
    def url(self):
        return self.path + "?" * bool(self.query) + self.query

    @property
    def with_port(self):
        return f"[{self.client}]:{self.size}" if ":" in self.client else f"{self.client}:{self.size}"

    def at(self, layout):
        return datetime.fromtimestamp(self.time, UTC).strftime(layout)


ISO, CLF = "%Y-%m-%dT%H:%M:%S+00:00", "%d/%b/%Y:%H:%M:%S +0000"


def apache(r):
    return f'{r.client} - - [{r.at(CLF)}] "{r.method} {r.url} HTTP/1.1" {r.status} {r.size} "-" "curl/8"'


def nginx(r):
    return {
        "time_local": r.at(CLF), "remote_addr": r.client, "remote_user": "", "host": r.host, "uri": r.path,
        "request": f"{r.method} {r.url} HTTP/2.0", "status": str(r.status), "body_bytes_sent": str(r.size),
        "request_time": "0.003", "request_length": "99", "hostname": "web-1", "id": str(r.time),
    }  # fmt: skip


def nginx_in_parts(r):
    return {
        "msec": f"{r.time}.000", "remote_addr": r.client, "server_name": "_", "http_host": r.host,
        "uri": r.path, "args": r.query, "request_method": r.method, "status": r.status, "bytes_sent": r.size,
    }  # fmt: skip


def caddy(r):
    request = {"remote_addr": r.with_port, "method": r.method, "host": r.host + ":443", "uri": r.url}
    request |= {"headers": {"Host": ["x"], "Content-Length": ["5"]}, "tls": {"server_name": "y"}}
    return {"ts": float(r.time), "request": request, "user_id": "", "size": r.size, "status": r.status}


def cloudflare(r):
    return {
        "ClientIP": r.client, "ClientRequestHost": r.host, "ClientRequestMethod": r.method,
        "ClientRequestPath": r.path, "ClientRequestURI": r.url, "ClientRequestBytes": 5, "EdgeColoID": 1,
        "EdgeEndTimestamp": (r.time + 9) * 10**9, "EdgeResponseBytes": r.size, "EdgeResponseStatus": r.status,
        "EdgeStartTimestamp": r.time * 10**9, "OriginResponseStatus": 0, "RayID": "48b371889c489b2c",
    }  # fmt: skip


def fastly(r):
    return {
        "timestamp": r.at("%Y-%m-%dT%H:%M:%S+0000"), "client_ip": r.client, "host": r.host, "url": r.url,
        "request_method": r.method, "response_status": r.status, "response_reason": None,
        "response_body_size": r.size, "fastly_server": "cache-fra-1", "fastly_is_edge": True,
    }  # fmt: skip


def cloudfront(r):
    cells = [r.at("%Y-%m-%d\t%H:%M:%S"), "FRA56-P1", r.size, r.client, r.method, r.host, r.path, r.status]
    return "\t".join(map(str, [*cells, "", "Mozilla/5.0 (X11; Linux)", r.query or "-", "alias.example"]))


def iis(r):
    start = f"{r.at('%Y-%m-%d %H:%M:%S')} 10.0.0.4 {r.method} {r.path} {r.query or '-'} 443 -"
    return f"{start} {r.client} Mozilla/5.0+(Windows+NT+10.0;+x64) {r.host} {r.status} 0 {r.size}"


CLOUDFRONT = (
    "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem "
    "sc-status cs(Referer) cs(User-Agent) cs-uri-query x-host-header\n"
)
IIS = (
    "#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n#Date: 2024-03-01 00:00:00\n"
    "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(User-Agent) "
    "cs-host sc-status sc-substatus sc-bytes\n"
)
SYSLOG = "<134>2024-03-01T10:00:00Z cache-fra-1 logs[42]: "
#: Each log's header, and its line for a request.
LOGS = {
    "Apache": ("", lambda r: f"{r.host}:443 {apache(r)}"),
    "Apache with no port": ("", lambda r: f"{r.host} {apache(r)}"),
    "nginx": ("", lambda r: json.dumps(nginx(r))),
    "nginx in parts": ("", lambda r: json.dumps(nginx_in_parts(r))),
    "Caddy": ("", lambda r: json.dumps(caddy(r))),
    "Cloudflare": ("", lambda r: json.dumps(cloudflare(r))),
    "Fastly": ("", lambda r: json.dumps(fastly(r))),
    "Fastly through syslog": ("", lambda r: SYSLOG + json.dumps(fastly(r))),
    "CloudFront": (CLOUDFRONT, cloudfront),
    "IIS": (IIS, iis),
}
REQUESTS = st.builds(
    Request,
    time=st.integers(1_709_287_200, 1_709_287_203) | st.integers(1_709_000_000, 1_710_000_000),
    client=st.sampled_from(["192.0.2.1", "192.0.2.77", "2001:db8::1", "::1"]),
    host=st.sampled_from(["one.example", "one.example", "cdn.two.example"]),
    path=st.sampled_from(["/", "/a.mp4", "/A.mp4", "/é,b;c|d", "/a%20b"]),
    query=st.sampled_from(["", "", "v=1", "v=1&w=/x?"]),
    method=st.sampled_from(["GET", "GET", "GET", "HEAD", "POST"]),
    status=st.sampled_from([200, 200, 206, 304, 301, 404, 503]),
    size=st.integers(1, 65_000),
)


def expected(log, *, sort, cacheable):
    log = [r for r in log if not cacheable or (r.method == "GET" and r.status in (200, 206, 304))]
    ids = [r.host * (len({r.host for r in log}) > 1) + r.url for r in log]
    sizes = {
        content: max(r.size for r, own in zip(log, ids, strict=True) if own == content) for content in ids
    }
    rows = [(zlib.crc32(r.client.encode()) % 3, c, sizes[c], r.time) for r, c in zip(log, ids, strict=True)]
    return sorted(rows, key=lambda row: row[3]) if sort else rows


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("logs")


@settings(max_examples=80)
@given(
    files=st.lists(
        st.tuples(st.sampled_from(list(LOGS)), st.lists(REQUESTS, min_size=1, max_size=6)),
        min_size=1,
        max_size=3,
    ),
    sort=st.booleans(),
    cacheable=st.booleans(),
    piece=st.sampled_from([1, 1 << 20]),
)
def test_any_logs_give_their_requests(folder, files, sort, cacheable, piece):
    paths = [folder / str(number) for number in range(len(files))]
    for path, (tool, log) in zip(paths, files, strict=True):
        header, line = LOGS[tool]
        path.write_text(header + "".join(line(r) + "\n" for r in log), encoding="utf-8")
    right = expected([r for _, log in files for r in log], sort=sort, cacheable=cacheable)
    options = TraceOptions(sort=sort, cacheable=cacheable)
    if not right:
        with pytest.raises(InvalidInputError, match="there are no successful GETs"):
            read_trace(paths, STATIONS, options)
        return
    with pytest.MonkeyPatch.context() as patch:  # Later pieces take other paths through the readers.
        patch.setattr(pieces, "_FIRST_PIECE", piece + len(IIS))
        patch.setattr(pieces, "_PIECE", piece)
        trace = read_trace(paths, STATIONS, options)
    columns = zip(trace.station.tolist(), trace.content.tolist(), trace.time.tolist(), strict=True)
    assert [(i, trace.contents[j], trace.size[j], time) for i, j, time in columns] == right


def test_iis_native_log(write):
    line = "192.0.2.1, -, 03/20/01, 7:55:20, W3SVC2, WEB1, 10.0.0.4, 45, 163, 3223, 200, 0, GET, /a, v=1,\n"
    assert requests(write(line))[0][1:] == ("/a?v=1", 3223, 985_074_920)


def test_lighttpd_has_the_host_in_the_second_column(write):
    line = '192.0.2.1 {}.example - [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 5\n'.format
    assert [row[1] for row in requests(write(line("one") + line("two")))] == [
        "one.example/a",
        "two.example/a",
    ]


def test_squids_result_holds_the_status(write):
    line = (
        "1286536308.779 180 192.0.2.1 TCP_MISS/{} 411 GET http://example.org/{} - DIRECT/h text/html\n".format
    )
    trace = read_trace(write(line(200, "a") + line(404, "b")), STATIONS, TraceOptions(cacheable=True))
    assert trace.contents == ["http://example.org/a"]


def test_a_request_with_no_host_joins_the_only_host(write):
    path = write("client,host,url,size\nh,one.example,/a,5\nh,-,/a,7\nh,one.example,/b,1\n")
    assert [row[1:3] for row in requests(path)] == [("/a", 7), ("/a", 7), ("/b", 1)]


def test_host_is_the_client_where_there_is_no_other(write):
    path, notes = write("host,url\none.example,/a\ntwo.example,/a\n"), Heard()
    assert [row[1] for row in requests(path, note=notes)] == ["/a", "/a"]
    assert "took 'host' for the client; if it names the server, give --column host=host" in notes
    assert [row[1] for row in requests(path, columns={"host": "host"})] == ["one.example/a", "two.example/a"]


def test_in_json_host_is_the_server_even_with_no_client(write):
    path = write('{"host": "one.example", "url": "/a"}\n{"host": "two.example", "url": "/a"}\n')
    assert [row[1] for row in requests(path)] == ["one.example/a", "two.example/a"]


def test_an_id_with_a_colon_has_no_port(write):
    path = write("client,content\n" + "".join(f"user:{number},x\n" for number in range(20)))
    assert {row[0] for row in requests(path)} == set(STATIONS)


def test_columns_that_only_share_a_name_with_https_are_unused(write):
    path, notes = write("station,content,status,method,query,host\na,x,HIT,wifi,q,one.example\n"), Heard()
    assert requests(path, note=notes)[0][1] == "x"
    assert not any("GET" in note for note in notes)


def test_an_empty_file_among_several_is_noted(write, tmp_path):
    (tmp_path / "empty").touch()
    notes = Heard()
    assert len(read_trace([tmp_path / "empty", write("station,content\na,x\n")], STATIONS, note=notes)) == 1
    assert "the file is empty" in notes
