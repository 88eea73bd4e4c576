"""A layout is taken only where the rows show it, and a refusal's options lead to the right result."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError
from mme.formats import TableOptions, TraceOptions, read_demand, read_topology, read_trace
from mme.formats.traces.reader import summarize_trace
from tests.formats.results import STATIONS, Heard, links, requests

NUMBERED = [str(number) for number in range(1, 11)]


def roles(path, stations=STATIONS, **table):
    (part,) = summarize_trace(path, stations, TraceOptions(table=TableOptions(**table))).parts
    return part.columns


def positions(layout):
    return {role: f"column {at}" for at, role in enumerate(layout.split(), 1) if role != "-"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("headerless") / "input"


LAYOUTS = [
    "content",
    "station content",
    "time station content",
    "time station content size",
    "time client content size",
    "time content size",
    "time content size -",
    "time content size - -",
    "client content - time",
]


@settings(max_examples=100)
@given(
    layout=st.sampled_from(LAYOUTS),
    rows=st.sampled_from([12, 40, 300]),
    stations=st.sampled_from([STATIONS, NUMBERED]),
    prefix=st.sampled_from(["", "k"]),
    start=st.sampled_from([0, 1_709_287_200]),
    delimiter=st.sampled_from(" ,\t"),
    seed=st.integers(0, 10**6),
)
def test_a_layout_is_found_or_offered(path, layout, rows, stations, prefix, start, delimiter, seed):
    rng = np.random.default_rng(seed)
    content = rng.zipf(1.3, rows) % 50 + 1
    ratings = layout.startswith("client")
    columns = {
        "time": rng.integers(10**9, 11 * 10**8, rows)
        if ratings
        else start + np.sort(rng.integers(9 * rows, size=rows)),
        "station": rng.choice(stations, rows),
        "client": np.sort(rng.integers(1, 9, rows))
        if ratings
        else [f"u{n}" for n in rng.integers(9, size=rows)],
        "content": content if ratings else [f"{prefix}{number}" for number in content],
        "size": rng.integers(100, 10**6, 51)[content],
        "-": rng.integers(1, 6, rows),
    }
    cells = zip(*(map(str, columns[role]) for role in layout.split()), strict=True)
    path.write_text("".join(delimiter.join(row) + "\n" for row in cells))
    try:
        found = roles(path, stations)
    except InvalidInputError as error:
        options = re.search(f"for '{layout}' give ([^;]*)", str(error))
        assert options, error  # noqa: PT017
        assert rows < 300 or (stations is NUMBERED and not prefix), error  # noqa: PT017
        mapping = {role: int(at) for role, at in re.findall(r"(\w+)=(\d)", options[1])}
        found = roles(path, stations, columns=mapping)
    assert found == positions(layout)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("1709287200 k1\n1709287100 k2\n", "time content"),
        ("k1,500\nk2,900\nk1,500\nk2,900\n", "content size"),
        ("0,k:1,20,500,7,get,0\n0,k:2,20,900,8,set,60\n", "time content - size client method -"),
        ("5 192.0.2.1 10 500\n6 192.0.2.1 10 500\n", "time client content size"),
        ("929840891 1190146243.326 http://w.example/a -\n", "- time content -"),
        ("# ids\n/a,b\n/c\n#more\n/d\n", "content"),
    ],
)
def test_other_layouts(write, text, layout):
    assert roles(write(text)) == positions(layout)


@pytest.mark.parametrize(
    "text",
    [
        "1 5 100\n2 6 200\n",  # No id repeats.
        "1 5 100\n2 5 200\n3 5 300\n",  # The id does not keep its size.
        "900 a x\n20 b y\n10 a x\n",  # The times run backwards.
        "1 /a 200 512\n2 /a 200 512\n3 /b 404 9\n",  # These are statuses.
        "object-no\n1\n2\n",
        "a\nb\nc\n",
        "a video\nb x\n",
        "id,lat,lon\np,1,2\nq,3,4\n",
    ],
)
def test_doubt_is_a_refusal(write, text):
    with pytest.raises(InvalidInputError, match="--column"):
        requests(write(text), skip_bad_rows=True)


@pytest.mark.parametrize(
    ("text", "stations", "station"),
    [
        ("where,content\na,x\nb,y\n", STATIONS, "where"),
        ("site,pop,content\nshop,a,x\n", STATIONS, "pop"),
        ("tower_id,user,content\n1,u,x\n", NUMBERED, "tower_id"),
        ("where,content\n1,x\n2,x\n3,x\n", NUMBERED, "where"),
        ("stars,user,content\n1,u,x\n2,u,x\n3,u,x\n", NUMBERED, None),
        ("version,content\n1,x\n1,y\n", NUMBERED, None),
        ("time,id,size\n1,1,5\n2,2,5\n3,3,5\n", NUMBERED, None),
    ],
)
def test_a_column_of_the_networks_ids(write, text, stations, station):
    assert roles(write(text), stations).get("station") == station


def test_two_columns_of_stations_are_asked_about_and_a_partial_one_is_noted(write):
    with pytest.raises(InvalidInputError, match="'edge' and 'shield' hold the network's ids"):
        requests(write("edge,shield,content\na,b,x\n"))
    notes = Heard()
    requests(write("pop,content\na,x\nq,x\n"), note=notes)
    assert "only some of 'pop' are stations, so it is unused (--column station=1)" in notes


def test_small_times_are_no_stations_unless_they_repeat(write):
    trace = "1 1 120\n2 2 64\n3 1 120\n4 3 14\n5 2 64\n"
    assert roles(write(trace), NUMBERED) == positions("time content size")
    with pytest.raises(InvalidInputError, match="for 'station content size' give"):
        roles(write("1 1 120\n1 2 64\n2 1 120\n2 2 64\n"), NUMBERED)


def test_with_no_network_a_station_is_among_the_readings(write):
    with pytest.raises(InvalidInputError, match="for 'station content' give"):
        roles(write("a x\nb y\n"), None)


def test_skipping_stops_where_most_rows_are_bad_and_is_not_advised(write):
    path = write("station,content\na,x\nq,x\nr,x\n")
    with pytest.raises(InvalidInputError, match=r"line 3: station 'q' .* and so on$"):
        requests(path)
    with pytest.raises(InvalidInputError, match="2 of the 3 rows are bad"):
        requests(path, skip_bad_rows=True)


def test_requests_with_no_place_are_dealt_evenly_and_alike_for_trace_and_demand(write):
    path, options = write("time,content,count\n2,x,9000\n1,y,3\n"), TraceOptions(seed=7, sort=True)
    trace, demand = read_trace(path, STATIONS, options), read_demand(path, STATIONS, options)
    dealt = Counter(trace.station[trace.content == 0].tolist())
    assert demand.count[:3].tolist() == [dealt[0], dealt[1], dealt[2]] == pytest.approx([3000] * 3, rel=0.05)


@pytest.mark.parametrize(
    ("name", "cell", "size"),
    [("Size (KB)", "1.5", 1500), ("size_mib", "2", 2**21), ("Size (KB)", "3 MB", 3e6)],
)
def test_a_size_has_its_unit(write, name, cell, size):
    assert requests(write(f"station,content,{name}\na,x,{cell}\n"))[0][2] == size


def test_a_time_has_its_unit_and_an_unknown_one_is_asked_about(write):
    assert requests(write("station,content,Time (min)\na,x,1.5\n"))[0][3] == 90
    with pytest.raises(InvalidInputError, match=r"'weeks' in 'Time \(weeks\)' is no known unit of time"):
        requests(write("station,content,Time (weeks)\na,x,1\n"))


@pytest.mark.parametrize("text", ["0 10 20\n1 30 40\n2 50 60\n", "a 1 2\nb 1 4\n"])
def test_a_site_list_with_no_header_is_no_edge_list(write, text):
    with pytest.raises(InvalidInputError, match="for 'id x y' give --column id=1 --column x=2 --column y=3"):
        read_topology(write(text))


def test_a_tree_of_numbers_is_an_edge_list(write):
    assert links(read_topology(write("1 0 5\n2 0 6\n3 2 7\n"))) == {
        ("1", "0"): 5,
        ("0", "2"): 6,
        ("2", "3"): 7,
    }
