import json
import subprocess
import sys

import pytest

from mme.cli import main
from mme.cli.files import TopologyFlags, TraceFlags
from mme.cli.groups import with_groups
from mme.cli.terminal import make_app, run
from mme.formats import TopologyOptions, TraceOptions
from mme.model import Network

SITES = "mast;east;north\n007;0;0\n7;3,0;4,0\n"
MAPPING = ["--column", "id=mast", "--column", "x=2", "--column", "y=north"]


@pytest.fixture
def topology(monkeypatch, capsys, tmp_path):
    def topology(text, *arguments):
        (path := tmp_path / "sites.csv").write_text(text)
        monkeypatch.setattr(sys, "argv", ["mme", "topology", str(path), *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, out, err.replace(str(path), "FILE").splitlines()

    return topology


def test_json_goes_to_standard_output_and_notes_to_standard_error(topology, monkeypatch):
    monkeypatch.setenv("MME_ORIGIN_COST", "9")
    status, out, err = topology(SITES, *MAPPING, "--caching-cost", "8", "--cost-per-km", "2", "--json")
    assert status == 0
    assert json.loads(out) == {
        "stations": [
            {"id": "007", "caching_cost": 8, "origin_cost": 9, "x": 0, "y": 0},
            {"id": "7", "caching_cost": 8, "origin_cost": 9, "x": 3, "y": 4},
        ],
        "links": [{"source": "007", "target": "7", "cost": 10}],
    }
    assert err[0] == "note: FILE: assumed caching cost 8 for 2 stations"


def test_network_json_comes_out_as_it_went_in(topology):
    given = {"stations": [{"id": "a", "caching_cost": None, "origin_cost": 0}], "links": [], "seed": 3}
    status, out, err = topology(json.dumps(given))
    assert (status, json.loads(out), err) == (0, given, ["stations: 1, links: 0"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "FILE, line 1: found no column for"),
        (["--column", "x"], "--column takes ROLE=NAME"),
        (["--cost-per-km", "nan"], "cost_per_km must be from 0"),
        (["--neighbours", "-1"], "neighbours must be from 0"),
        (["--encoding", "klingon"], "unknown encoding 'klingon'"),
    ],
)
def test_a_mistake_gets_one_line(topology, arguments, cause):
    status, out, (line,) = topology(SITES, *arguments)
    assert (status, out) == (2, "")
    assert cause in line


def test_a_pipe_in_an_ascii_locale():
    command = [sys.executable, "-X", "utf8=0", "-m", "mme", "topology", "-", "--json"]
    text = "source,target\nZürich,Genève\n".encode("utf-16")
    done = subprocess.run(command, input=text, capture_output=True, check=True, env={"LC_ALL": "C"})
    assert [station.id for station in Network.model_validate_json(done.stdout).stations] == [
        "Zürich",
        "Genève",
    ]


def test_the_flags_have_the_readers_defaults():
    assert TraceFlags().options() == TraceOptions()
    assert TopologyFlags().options() == TopologyOptions()


def test_groups_share_the_options_that_they_have_in_common(monkeypatch):
    app, seen = make_app("A test."), []

    @app.command()
    @with_groups
    def both(name: str, topology: TopologyFlags, trace: TraceFlags):
        seen.extend([name, topology.radius, trace.time_unit, topology.table.encoding, trace.table.encoding])

    monkeypatch.setattr(sys, "argv", ["x", "both", "n", "--radius=2", "--time-unit=ms", "--encoding=gbk"])
    with pytest.raises(SystemExit):
        run(app, "x")
    assert seen == ["n", 2, "ms", "gbk", "gbk"]
