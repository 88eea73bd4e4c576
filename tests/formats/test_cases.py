"""Small files in the layouts of real tools, through the commands."""

import json

import pytest

from mme.errors import InvalidInputError
from mme.formats import read_trace
from tests.formats.results import CASES

TRACES = {
    "time-id-size.tr --topology numbered-sites.csv": {"requests": 5, "contents": 3, "total_size": 2300},
    "time-key-size-extra.tr": {"requests": 4, "contents": 3, "total_size": 1470, "clients": None},
    "iis-query.log": {"contents": 3, "layout": "W3C extended log"},
    "iis-fields-change.log": {"requests": 4, "contents": 2, "total_size": 12_000, "seconds": 3601},
    "iis-date-local.log": {"seconds": 2},
    "vhost.log": {"contents": 2},
    "vhost-noport.log": {"requests": 2, "contents": 2},
    "fastly.jsonl": {"contents": 2, "total_size": 1200},
    "host-as-client.jsonl": {"clients": 6, "contents": 1},
    "client-port.log --topology numbered-sites.csv": {"clients": 1, "stations": 1},
    "cloudfront.log --topology pops.csv": {"clients": None, "stations": 1},
    "post-404.log": {"requests": 13, "uncacheable": 12, "skipped": 0},
    "post-404.log --cacheable": {"requests": 1, "contents": 1, "skipped": 12},
    "wikimedia.tsv": {"requests": 3, "contents": 2, "total_size": 1300, "seconds": 1},
    "meta-cdn.csv --topology numbered-sites.csv": {"contents": 2, "total_size": 9001, "stations": None},
    "cachelib-kv.csv": {"requests": 8, "contents": 2, "total_size": 300, "seconds": None},
    "ratings.csv --topology numbered-sites.csv": {
        "requests": 3,
        "contents": 2,
        "clients": 2,
        "total_size": 2,
    },
    "ratings.dat --topology numbered-sites.csv": {
        "requests": 3,
        "contents": 2,
        "clients": 2,
        "total_size": 2,
    },
    "caddy.jsonl": {"requests": 2, "contents": 2, "clients": 2},
    "caddy.jsonl --column content=request.method": {"requests": 2, "contents": 1},
    "cloudflare.jsonl": {"requests": 2, "total_size": 1200, "seconds": 60},
    "iis-query.log 'vhost*.log'": {"requests": 7, "contents": 5},
}
LINKS = {
    "xy-degrees.csv --coordinates degrees": {("north", "east"): 0.743},
    "xy-metres.csv --coordinates m": {("a", "b"): 0.1, ("a", "c"): 0.15},
    "osmnx.graphml": {("501", "502"): 0.0743},
    "length-m.csv": {("a", "b"): 0.15, ("b", "c"): 0.08},
    "inet.txt --skip-bad-rows": {("0", "1"): 7, ("1", "2"): 9},
    "planar-latlon.gml": {("a", "b"): 32, ("b", "c"): 5},
    "sites.geojson": {("a", "b"): 0.743},
    "sndlib.txt": {("A", "B"): 0.743},
}


@pytest.mark.parametrize(("arguments", "expected"), TRACES.items())
def test_a_trace(command, arguments, expected):
    found, _ = command(f"mme trace --json {arguments}")
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(("arguments", "expected"), LINKS.items())
def test_a_topology(command, arguments, expected):
    network, _ = command(f"mme topology --json {arguments}")
    costs = {(link["source"], link["target"]): link["cost"] for link in network["links"]}
    assert {pair: costs[pair] for pair in expected} == pytest.approx(expected, rel=1e-3)
    assert len(network["stations"]) == len({end for pair in costs for end in pair}) <= 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("topology xy-degrees.csv", "look like degrees, not km; give --coordinates"),
        ("topology xy-metres.csv", "too large for km; give --coordinates"),
        ("topology pair-then-index.txt", "the rows do not settle what the columns are"),
        ("trace - --topology -", "cannot both be standard input"),
        ("trace - -", "standard input only once"),
        ("trace vhost.log cachelib-kv.csv", "only some rows have times"),
        ("trace vhost.log --for-topology header", "--for-topology needs --topology"),
        ("trace vhost.log --for-trace colour=red", "'colour=red' is none of"),
        ("trace 'nothing*'", "No such file"),
    ],
)
def test_a_refusal(command, arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        command(f"mme {arguments}")


@pytest.mark.parametrize(
    ("arguments", "flag", "note", "totals"),
    [
        (
            "by-user-order.csv --stations 2 --policy forecast",
            "--sort",
            "kept 10 rows out of time",
            (850, 450),
        ),
        ("post-404.log --stations 1", "--cacheable", "counted 12 rows other than", (850_000, 50_000)),
    ],
)
def test_a_default_that_changes_the_bill_has_a_note(command, arguments, flag, note, totals):
    line = f"mme-loadgen simulate --json --no-compare --spread 0 --trace {arguments}"
    (plain, notes), (flagged, _) = command(line), command(line, flag)
    assert (plain["online"]["total"], flagged["online"]["total"]) == totals
    assert any(note in line and flag in line for line in notes.splitlines())


def test_ids_name_the_host_only_if_there_are_several(write):
    log = (CASES / "vhost.log").read_text()
    assert read_trace(write(log), "ab").contents == ["one.example/logo.png", "two.example/logo.png"]
    assert read_trace(write(log.replace("two.example:443", "ONE.example:80")), "ab").contents == ["/logo.png"]


def test_a_column_of_the_networks_ids_is_the_station():
    assert read_trace(CASES / "cloudfront.log", ["BBB1", "AAA1"]).station.tolist() == [1, 1, 1]


def test_the_summary_for_people(command):
    text, _ = command("mme trace cloudfront.log cloudfront.log --topology pops.csv")
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert rows[:3] == ["File cloudfront.log and 1 more", "Layout CloudFront's log", "content cs-uri-stem"]
    assert {"station x-edge-location", "Requests 6", "Total size 100", "Skipped 0"} < set(rows)


def test_the_seed_deals_the_requests(command, write):
    path = write("".join(f"{number % 7}\n" for number in range(200)))
    line = f"mme-loadgen simulate --json --no-compare --topology pops.csv --trace {path} --seed"
    bills = [command(line, seed)[0]["online"] for seed in (1, 1, 2)]
    assert bills[0] == bills[1] != bills[2]


SITES = "id,x,y\nKöln,0,0\nb,1.250,0\n"


@pytest.mark.parametrize(
    ("trace", "flags"),
    [
        ("station:content\nKöln:x\n".encode(), "--delimiter :"),
        ("Köln,x\n".encode(), "--no-header"),
        ("station,content\nKöln,x\n".encode("cp850"), "--encoding cp850"),
        ("station;content;size\nKöln;x;1.000\n".encode(), "--for-trace decimal=comma"),
        ("station,content\nKöln,x\nKöln\n".encode(), "--for-trace skip-bad-rows"),
    ],
)
def test_the_traces_options_leave_the_topology_alone(command, tmp_path, trace, flags):
    (tmp_path / "sites").write_text(SITES, encoding="utf-8")
    (tmp_path / "trace").write_bytes(trace)
    files = "--topology", tmp_path / "sites", "--trace", tmp_path / "trace"
    found, _ = command(f"mme-loadgen simulate --json --no-compare {flags}", *files)
    assert found["requests"] == 1


def test_a_decimal_comma_for_the_trace_leaves_the_points_of_a_csv_topology(command, tmp_path):
    (tmp_path / "sites").write_text("id,x,y,origin_cost\na,0,0,1.250\n")
    (tmp_path / "trace").write_text("station\tcontent\tsize\na\tx\t2.000\n")
    files = "--topology", tmp_path / "sites", "--trace", tmp_path / "trace"
    found, _ = command("mme-loadgen simulate --json --no-compare --decimal comma", *files)
    assert found["online"]["total"] == 1.25 * 2000


def test_an_option_still_serves_both_files_and_a_files_own_binds(command, tmp_path):
    (tmp_path / "sites").write_bytes(SITES.replace(",", ":").encode("cp850"))
    (tmp_path / "trace").write_bytes("station:content\nKöln:x\nb\n".encode("cp850"))
    files = tmp_path / "trace", "--topology", tmp_path / "sites"
    line = "mme trace --json --delimiter : --encoding cp850 --skip-bad-rows"
    assert json.dumps(command(line, *files)[0]["columns"]) == '{"content": "content", "station": "station"}'
    with pytest.raises(InvalidInputError, match="line 3: expected 2 cells"):
        command(line, *files, "--for-trace", "no-skip-bad-rows")
    with pytest.raises(InvalidInputError, match="sites, line 1: found no column"):
        command(line, *files, "--for-topology", "delimiter=tab")
