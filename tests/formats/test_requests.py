import csv
import gzip
import tracemalloc
import zlib

import numpy as np
import pytest

from mme.errors import InvalidInputError, LimitError
from mme.formats import TraceOptions, read_demand, read_trace
from tests.formats.results import STATIONS, Heard, requests


def home(client):
    return STATIONS[zlib.crc32(client.encode()) % 3]


def test_clients_are_hashed_and_rows_are_numbered(write):
    clients = ["Zoë", "007", "7", "10.0.0.1"]
    path = write(("host,url\n" + "".join(f"{client},x\n" for client in clients)).encode("cp1252"))
    assert requests(path) == [(home(client), "x", 1, row) for row, client in enumerate(clients)]


def test_a_station_column_counts_before_a_client_column_unless_that_is_mapped(write):
    path = write("client,station,content\nh,b,x\n")
    assert requests(path)[0][0] == "b" != home("h")
    assert requests(path, columns={"client": "client"})[0][0] == home("h")


def test_a_size_is_the_largest_positive_one_else_1(write):
    rows = [("x", 5), ("x", 9), ("x", 0), ("y", 0), ("y", -1), ("y", "-"), ("y", ""), ("z", 0.5), ("z", "NA")]
    notes = Heard()
    path = write("station,content,size\n" + "".join(f"a,{content},{size}\n" for content, size in rows))
    assert {content: size for _, content, size, _ in requests(path, note=notes)} == {"x": 9, "y": 1, "z": 0.5}
    assert notes == [
        "assumed size 1 for 1 content with no positive size",
        "took the row number as the time of 9 rows",
    ]


def test_rows_stay_in_file_order(write):
    assert requests(write("time,station,content\n9,b,y\n2,a,x\n")) == [("b", "y", 1, 9), ("a", "x", 1, 2)]


def test_common_and_combined_log_format(write):
    log = (
        '10.0.0.1 - ann [01/Aug/1995:00:00:01 -0400] "GET /a.gif?x=1 HTTP/1.0" 200 2326\n'
        'h.example - - [01/Aug/1995:00:00:02 -0400] "GET /a b.gif" 304 -\n'
        '::1 - - [01/Aug/1995:04:00:03 +0000] "HEAD /\\"c\\" HTTP/2.0" 200 7 "/r" "Agent \\" 200 9"\n'
        'example.org:443 10.0.0.2 - - [01/Aug/1995:04:00:04 +0000] "GET / HTTP/1.1" 200 8 "-" "-"\n'
    )
    assert requests(write(log)) == [
        (home("10.0.0.1"), "/a.gif?x=1", 2326, 807249601),
        (home("h.example"), "/a b.gif", 1, 807249602),
        (home("::1"), '/\\"c\\"', 7, 807249603),
        (home("10.0.0.2"), "/", 8, 807249604),
    ]
    assert requests(write(log), columns={"client": "login"})[0][0] == home("ann")
    with pytest.raises(InvalidInputError, match="line 6: this is not a request in Common Log Format"):
        requests(write(log + '\n10.0.0.1 - - [01/Aug/1995:00:00:05 -0400] "-" 408 0\n'))


def test_squids_native_log(write):
    log = (
        "1286536308.779    180 192.0.2.1 TCP_MISS/200 411 GET http://example.org/a - DIRECT/h text/html\n"
        "1286536309.586      0 192.0.2.2 TCP_MEM_HIT/200 507 GET http://example.org/b ann HIER_NONE/- -\n"
    )
    assert requests(write(log)) == [
        (home("192.0.2.1"), "http://example.org/a", 411, 1286536308.779),
        (home("192.0.2.2"), "http://example.org/b", 507, 1286536309.586),
    ]


def test_a_log_that_lists_its_fields(write):
    log = "#Version: 1.0\n#Fields: date time c-ip cs-uri-stem sc-bytes\n1970-01-02\t00:00:01\th\t/a\t7\n"
    assert requests(write(log)) == [(home("h"), "/a", 7, 86401)]


DEMAND = "station,content,count,size\nb,x,2,3\na,y,0,\na,x,1,\nb,x,1,\n"


def test_a_demand_table_is_added_up_and_never_expanded(write):
    demand = read_demand(write(DEMAND + "c,z,1000000000000,0.1\n"), STATIONS)
    assert demand.contents == ["x", "z"]
    assert [str(terms.size) for terms in demand.terms] == ["3.0", "0.1"]
    assert [column.tolist() for column in (demand.start, demand.station, demand.count)] == [
        [0, 2, 3],
        [0, 1, 2],
        [1, 3, 10**12],
    ]


def test_a_trace_is_a_demand_table_too_whatever_its_times(write):
    assert read_demand(write("time,station,content\n?,a,x\n?,a,x\n"), STATIONS).count.tolist() == [2]


def test_as_a_trace_a_demand_table_is_repeated_within_a_limit(write):
    assert requests(write(DEMAND)) == [(station, "x", 3, time) for time, station in enumerate("bbab")]
    assert [row[3] for row in requests(write("time,station,content,count\n5,a,x,2\n9,a,x,1\n"))] == [5, 5, 9]
    with pytest.raises(
        LimitError, match=r"add up to 4, and a table is expanded to at most 3 \(--max-expanded\)"
    ):
        read_trace(write(DEMAND), STATIONS, TraceOptions(max_expanded=3))


@pytest.mark.parametrize("count", ["-1", "1.5", "", "1000000000001"])
def test_a_wrong_count_is_a_bad_row(write, count):
    with pytest.raises(InvalidInputError, match="line 2: count"):
        read_demand(write(f"station,content,count\na,x,{count}\n"), STATIONS)


def test_a_long_trace_is_held_as_columns_and_shows_its_progress(write):
    def peak(rows):
        path, heard = write("client,content\n" + f"{'h' * 99},{'x' * 99}\n" * rows), []
        tracemalloc.start()
        try:
            read_trace(path, STATIONS, progress=heard.append)
            assert len(heard) > 2
            assert heard[-1] == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(30_000) - peak(8_000) < 22_000 * 20  # a row is 16 bytes; as Python objects, 300


@pytest.mark.parametrize(
    ("name", "rows", "contents"), [("nasa-1995-08-01", 30_969, 2_088), ("boston-1995-01", 65_831, 8_767)]
)
def test_the_public_traces_equal_a_plain_reading(data, name, rows, contents):
    path, stations = data / "traces" / f"{name}.csv.gz", [str(number) for number in range(125)]
    with gzip.open(path, "rt") as file:
        plain = list(csv.DictReader(file))
    largest = {}
    for row in plain:
        largest[row["content"]] = max(largest.get(row["content"], 1), int(row["size"]))
    trace = read_trace(path, stations)
    assert (len(trace), len(trace.contents)) == (rows, contents)
    assert (trace.station.dtype, trace.content.dtype, trace.time.dtype) == (np.int32, np.int32, np.float64)
    assert trace.station.tolist() == [zlib.crc32(row["client"].encode()) % 125 for row in plain]
    assert [trace.contents[number] for number in trace.content] == [row["content"] for row in plain]
    assert trace.time.tolist() == [int(row["time"]) for row in plain]
    assert dict(zip(trace.contents, trace.size.tolist(), strict=True)) == largest
