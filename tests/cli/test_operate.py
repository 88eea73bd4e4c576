"""The operator's commands, against a real controller. The network is a --1-- b --2-- c."""

import csv
import io
import json
import signal
import sys

import pytest

from mme.cli import main
from mme_client import Client
from mme_loadgen.processes import start_controller
from tests.client.proxy import refusing_url
from tests.conftest import Ran

TOKENS = {"MME_TOKEN": "operator-secret", "MME_READ_TOKEN": "reader-secret"}


@pytest.fixture(scope="module")
def controller():
    with start_controller("--store", "memory", "--workers", "1", env=TOKENS) as server:
        yield server
        assert "Traceback" not in server.log()


@pytest.fixture
def client(controller, example):
    """The network `default` has had the ten requests of the worked example."""
    with Client(controller.url, token=TOKENS["MME_TOKEN"], verify=False) as client:
        client.put_network("default", example.model_dump())
        client.request_batch("default", [*"acaccccccb"], ["v"] * 10)
        yield client
        for network in client.networks():
            client.delete_network(network["name"])


@pytest.fixture
def mme(controller, client, monkeypatch, capsys):
    monkeypatch.setenv("MME_URL", controller.url)
    monkeypatch.setenv("MME_TOKEN", TOKENS["MME_TOKEN"])

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mme", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Ran(ended.value.code, *capsys.readouterr())

    return run


def lines(ran):
    assert ran.status == 0, ran.err
    return [" ".join(line.split()) for line in ran.out.splitlines()]


def test_networks(mme, client):
    assert "default potential 3 1" in lines(mme("networks"))
    assert mme("networks", "--json").json() == {"networks": list(client.networks()), "cursor": None}
    client.delete_network("default")
    assert "no network" in mme("networks").out


def test_a_bill_as_a_table_as_csv_and_as_json(mme, client):
    table = lines(mme("bill", "--by", "station"))
    assert table[0] == "Period 1 of 'default'"
    assert "c 24.000 10.000 14.000 7" in table
    assert "All 40.000 19.000 21.000 10" in table
    assert "Served 30.0% locally, 50.0% by a neighbour, 20.0% by the origin" in table
    assert mme("bill", "--json").json() == client.costs("default", by="provider")
    assert mme("bill", "--csv", "--by", "content").out == client.costs_csv("default", "content")


def test_a_long_bill_says_what_it_leaves_out_and_ids_cannot_steer_the_terminal(mme, client):
    contents = ["\x1b[2J[red]x"] * 20 + [f"clip {n}" for n in range(60)]
    client.request_batch("default", ["a"] * 80, contents)
    ran = mme("bill", "--by", "content")
    assert lines(ran)[4].startswith(r"\x1b[2J[red]x ")
    assert "These are the 50 busiest" in ran.out
    assert len(mme("bill", "--by", "content", "--json").json()["rows"]) == 62
    assert len(list(csv.DictReader(io.StringIO(mme("bill", "--by", "content", "--csv").out)))) == 62


def test_a_period_is_closed_compared_and_billed_again_later(mme):
    assert "has been closed yet" in mme("periods").out
    assert "Ratio 2.222 × the optimum" in lines(mme("compare"))
    assert {"Closed period 1 of 'default'", "All 40.000 19.000 21.000 10"} <= set(lines(mme("close")))
    assert [mme("bill", *period, "--json").json()["total"] for period in ((), ("--period", 1))] == [0, 40]
    assert lines(mme("periods"))[-1].endswith(" 40.000 0.000 10")
    assert mme("compare", "--period", 1, "--json").json()["offline"]["total"] == 18
    assert lines(mme("periods"))[-1].endswith(" 40.000 0.000 10 2.222")
    assert mme("close", "--json").json()["period"] == 2
    assert [closed["total"] for closed in mme("periods", "--json").json()["periods"]] == [40, 0]


def test_ctrl_c_prints_the_comparison_so_far(mme, monkeypatch):
    def interrupted(self, job_id, wait):
        """Ctrl-C comes while the job is running."""
        monkeypatch.setattr(Client, "job", job)
        signal.raise_signal(signal.SIGINT)
        return job(self, job_id) | {"status": "running"}

    job = Client.job
    monkeypatch.setattr(Client, "job", interrupted)
    ran = mme("compare", "--json")
    assert "Interrupted" in ran.err
    result = ran.json()
    assert result["offline"]["lower_bound"] <= 18 <= result["offline"]["total"]


def test_preheat_takes_a_table_or_a_plan_and_purge_drops_the_copies(mme, client, tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(mme("compare", "--json").json()))
    (tmp_path / "copies.csv").write_text("station,content\na,film\nb,v\n")
    assert lines(mme("preheat", tmp_path / "copies.csv")) == [
        "Ordered 1 of 2 copies. Any others were there already."
    ]
    assert lines(mme("purge", "v")) == ["Purged 'v'."]
    assert client.content("default", "v")["holders"] == []
    assert mme("preheat", tmp_path / "plan.json", "--json").json() == {"ordered": 1}
    assert client.content("default", "v")["holders"] == ["c"]
    assert "Planned 24.000 of caching, for renewed and preheated copies" in lines(mme("bill"))
    assert "Planned 24.000 of the online cost, which no guarantee covers" in lines(mme("compare"))


def test_purge_can_forget_a_contents_terms(mme, client):
    client.register("default", [{"id": "kept", "size": 2}, {"id": "forgotten", "size": 2}])
    assert mme("purge", "kept", "--json").json() == {"purged": "kept"}
    assert mme("purge", "forgotten", "--forget").status == 0
    client.close_period("default")
    assert [content["id"] for content in client.contents("default")] == ["kept"]


def test_a_drained_station_stays_down_until_it_is_undrained(mme, client):
    assert lines(mme("drain", "b")) == ["Station 'b' is drained."]
    client.set_status("default", "b", "up")
    assert lines(mme("stations"))[-3:] == ["a up", "b drained", "c up"]
    assert client.request("default", "a", "v")["fetch_from"] == "c"
    assert mme("undrain", "b", "--json").json().items() >= {"id": "b", "status": "up"}.items()
    assert [station["status"] for station in mme("stations", "--json").json()["stations"]] == ["up"] * 3


def test_stations_shows_how_full_the_disks_are(mme, client, example):
    network = example.model_dump()
    network["stations"][0]["capacity"] = 4
    client.put_network("finite", network)
    client.preheat("finite", ["a"], ["v"])
    assert lines(mme("stations", "--network", "finite"))[-3:-1] == ["a up 1 4 25%", "b up 0 unlimited"]


def test_the_read_token_looks_and_is_told_what_else_is_needed(mme, client, monkeypatch):
    monkeypatch.delenv("MME_TOKEN")
    assert "needs MME_TOKEN or MME_READ_TOKEN" in mme("bill").err
    monkeypatch.setenv("MME_READ_TOKEN", TOKENS["MME_READ_TOKEN"])
    assert [mme(command).status for command in ("networks", "stations", "bill", "periods")] == [0] * 4
    for command in ["close"], ["compare"], ["purge", "v"], ["drain", "a"], ["undrain", "a"]:
        assert mme(*command)[::2] == (
            2,
            "mme: 403 Forbidden: Authorization: this call needs MME_TOKEN, not MME_READ_TOKEN\n",
        )
    assert client.costs("default")["total"] == 40


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["bill", "--network", "nowhere"], "'nowhere'"),
        (["bill", "--period", "7"], "period"),
        (["bill", "--csv", "--json"], "choose one"),
        (["compare", "--gap", "-1"], "gap"),
        (["drain", "z"], "'z'"),
        (["purge", ".."], "is not an id"),
        (["preheat", "missing.csv"], "missing.csv"),
        (["networks", "--url", "controller"], "url: "),
    ],
)
def test_a_mistake_gets_one_line(mme, arguments, cause):
    status, out, err = mme(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_controller_that_is_not_there_is_named(mme, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with refusing_url() as url:
        status, _, err = mme("networks", "--url", url)
    assert status == 2
    assert f"no reply from {url}" in err
    assert "MME_URL" in err
