import gzip
import json

import pytest

from mme.cli import main


@pytest.fixture
def mme(monkeypatch, capsys):
    def run(*args):
        monkeypatch.setattr("sys.argv", ["mme", "solve", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def body(tmp_path, example):
    def write(**more):
        demand = {"station": ["a", "b", "c", "a"], "content": ["x", "x", "x", "y"], "count": [2, 1, 7, 1]}
        document = {"network": example.model_dump(), "demand": demand, **more}
        path = tmp_path / "body.json.gz"
        path.write_bytes(gzip.compress(json.dumps(document).encode()))
        return path

    return write


def test_a_body_whose_time_limit_a_flag_overrides(mme, body):
    status, out, err = mme(body(time_limit=0), "--time-limit", 60, "--json")
    document = json.loads(out)
    assert (status, err, document["requests"], document["non_collaborative"]["total"]) == (0, "", 11, 34)
    assert (document["offline"]["total"], document["offline"]["status"]) == (24, "optimal")
    assert [part["holders"] for part in document["offline"]["contents"]] == [["c"], []]


def test_the_summary(mme, body):
    _, out, _ = mme(body(time_limit=0))
    assert "Total              24 (time limit reached)\n" in out
    assert "Non-collaborative  34\n" in out


def test_a_ufl_file(mme, tmp_path):
    (tmp_path / "tiny").write_text("FILE: tiny\n2 3 0\n1 1 1 5 3\n2 2 4 1 1\n")
    _, out, _ = mme(tmp_path / "tiny", "--json")
    assert json.loads(out)["offline"] == {
        "total": 6,
        "caching": 3,
        "attrition": 3,
        "lower_bound": 6,
        "status": "optimal",
        "contents": [
            {"id": "1", "holders": ["1", "2"], "sources": {"1": "1", "2": "2", "3": "2"}, "total": 6}
        ],
    }


def test_export(mme, body, tmp_path):
    assert mme(body(), "--export", tmp_path / "x.lp", "--content", "x")[0] == 0
    assert "+42 x_3_origin" in (tmp_path / "x.lp").read_text()


@pytest.mark.parametrize(
    ("more", "args", "message"),
    [
        ({"gap": -1}, [], "body.json.gz: gap: "),
        ({}, ["--time-limit", "nan"], "time_limit: "),
        ({"demand": {"station": ["z"], "content": ["x"], "count": [1]}}, [], "unknown station 'z'"),
        ({}, ["--export", "x.lp"], "2 contents: name one with --content"),
        ({}, ["--export", "no/such/folder.lp", "--content", "x"], "no/such/folder.lp: No such file"),
        ({}, ["--content", "x"], "--export"),
        ({}, ["--max-stations", "2"], "3 is above the limit of 2 (--max-stations)"),
    ],
)
def test_a_mistake_gets_one_line(mme, body, more, args, message):
    status, out, err = mme(body(**more), *args)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_file_of_neither_kind(mme, tmp_path):
    (tmp_path / "trace.csv").write_text("station,content")
    assert "begins with 'station,content', so it is neither" in mme(tmp_path / "trace.csv")[2]


def test_a_demand_table_on_a_topology_file(mme, example, tmp_path):
    (tmp_path / "network.json").write_text(example.model_dump_json())
    (tmp_path / "demand.csv").write_text("Station;Content;Count;Size\na;x;2;0,5\nb;x;1;\nc;x;7;\n")
    status, out, _ = mme(tmp_path / "demand.csv", "--topology", tmp_path / "network.json", "--json")
    assert (status, json.loads(out)["offline"]["total"]) == (0, 9)
