"""Whatever the bytes, a reader gives a sound result or a clear error."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError
from mme.formats import TableOptions, TopologyOptions, TraceOptions, read_topology, read_trace
from mme.model import Network
from mme.model.values import MAX_TIME, NOT_IDS
from tests.formats.results import CASES, STATIONS, Heard, requests

TOPOLOGIES = [
    "id;lat;lon;caching_cost\na;48,1;11,5;7\nb;48,2;11,6;none\n",
    "x,y\n0,0\n1,2\n",
    "source,target,cost,km\na,b,1.5,\nb,c,,3\n",
    "a b 1\nb c 2\n",
    'graph [ node [ id 0 label "a" lat 1 lon 2 ] node [ id 1 ] edge [ source 0 target 1 weight 2 ] ]',
    '<graphml><key id="k" attr.name="lat"/><graph><node id="0"><data key="k">1</data></node>'
    '<edge source="0" target="0"/></graph></graphml>',
    '{"nodes": [{"id": 1, "pos": [0, 1]}, {"id": "b"}], "links": [{"source": 1, "target": "b", "cost": 2}]}',
    '{"stations": [{"id": "a", "caching_cost": 1, "origin_cost": 2}], "links": []}',
    "a b {'weight': 2}\nb c {}\n",
    "id,easting,northing,Capacity (GB)\na,691000,5334000,2TB\nb,692000,5334000,\n",
    *((CASES / name).read_text() for name in ("sites.geojson", "sndlib.txt", "inet.txt", "osmnx.graphml")),
]
TRACES = [
    'time,station,content,size\n1.5,a,x,7\n2,b,"y,z",\n',
    "date;time;client;url;count\n13/01/2024;2:30 PM;h;x;2\n2024-01-14;10:00:00+01:00;g;y;1\n",
    "1 a x 7\n2 b y 8\n",
    '{"ts": 1700000000000, "host": "h", "url": "x", "bytes": 7}\n{"ts": 17e11, "host": "h", "url": 7}\n',
    'h - - [01/Aug/1995:00:00:01 -0400] "GET /x HTTP/1.0" 200 7\n',
    "1.5 9 h TCP_MISS/200 7 GET /x - DIRECT/h text/html\n",
    "7\n8\n7\n",
    *((CASES / name).read_text() for name in ("caddy.jsonl", "cloudfront.log", "iis-fields-change.log")),
    *(
        (CASES / name).read_text()
        for name in ("vhost.log", "time-id-size.tr", "ratings.dat", "cachelib-kv.csv")
    ),
]
SCRAPS = [
    *',;\t \n\r"#[]{}<>&:.-09é²٣\x00\x1c\ufeff\u2028',
    *[
        "",
        "nan",
        "1e999",
        "1e18",
        "9" * 30,
        "null",
        "true",
        "1,234",
        "origin",
        "content",
        "id",
        "\\ud800",
        "&#0;",
    ],
]
TABLE_OPTIONS = st.builds(
    TableOptions,
    columns=st.just({})
    | st.dictionaries(
        st.sampled_from(["id", "lat", "source", "target", "cost", "content", "client", "size", "time"]),
        st.sampled_from([1, 2, 3, 9, "", "x", "url"]),
        max_size=3,
    ),
    header=st.sampled_from([None, None, True, False]),
    skip_bad_rows=st.booleans(),
)


@st.composite
def damaged(draw, samples):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(SCRAPS)) + text[at + draw(st.integers(0, 6)) :]
    content = draw(st.sampled_from([str.encode] * 3 + [lambda text: text.encode("utf-16")]))(text)
    content = draw(st.sampled_from([bytes] * 3 + [gzip.compress]))(content)
    return content[: draw(st.sampled_from([None] * 5 + [-1, -9, 3]))]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "input"


def attempt(path, content, read):
    path.write_bytes(content)
    try:
        return read()
    except InvalidInputError as error:
        message = str(error)
    assert message.startswith(str(path))
    assert len(message.splitlines()) == 1
    return None


@settings(max_examples=200)
@given(content=damaged(TOPOLOGIES), table=TABLE_OPTIONS)
def test_any_topology(path, content, table):
    if network := attempt(path, content, lambda: read_topology(path, TopologyOptions(table=table))):
        assert Network.model_validate_json(network.model_dump_json()) == network


@settings(max_examples=200)
@given(content=damaged(TRACES), table=TABLE_OPTIONS)
def test_any_trace(path, content, table):
    options = TraceOptions(max_expanded=1000, table=table)
    if trace := attempt(path, content, lambda: read_trace(path, STATIONS, options)):
        assert len(trace.station) == len(trace.content) == len(trace.time)
        assert set(trace.station.tolist()) <= {0, 1, 2}
        assert (np.abs(trace.time) <= MAX_TIME).all()
        assert (np.isfinite(trace.size) & (trace.size > 0)).all()
        assert NOT_IDS.isdisjoint(trace.contents)


IDS = st.text(st.sampled_from("aA07 ,;|\t\"'#é=\\"), min_size=1, max_size=6).map(str.strip).filter(bool)


@given(rows=st.lists(st.tuples(st.sampled_from("abcd"), IDS), max_size=8), delimiter=st.sampled_from(",;\t|"))
def test_each_row_is_kept_exactly_or_counted(path, rows, delimiter):
    rows, text, notes = [("a", "x"), *rows], io.StringIO(), Heard()
    csv.writer(text, delimiter=delimiter).writerows([("station", "content"), *rows])
    path.write_bytes(text.getvalue().encode())
    good = [row for row in rows if row[0] != "d"]
    if 2 * len(good) < len(rows):
        with pytest.raises(InvalidInputError, match="too many to skip"):
            requests(path, skip_bad_rows=True)
        return
    assert [row[:2] for row in requests(path, note=notes, skip_bad_rows=True)] == good
    skipped = [int(note.split()[1]) for note in notes if note.startswith("skipped")]
    assert sum(skipped) == len(rows) - len(good)
