import contextlib
import json
import os
import sys
import uuid
from pathlib import Path
from typing import NamedTuple

import httpx
import pytest
from hypothesis import HealthCheck, settings

from mme.model import Network
from mme_loadgen.cli import main
from mme_loadgen.processes import start_controller

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("MME_")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def data():
    """The public data, which lives beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder


@pytest.fixture
def example():
    """Small enough to check on paper. The origin costs 6 from everywhere.

    a --1-- b --2-- c
    f=14    f=9     f=10
    """
    return Network.model_validate(
        {
            "stations": [
                {"id": "a", "caching_cost": 14, "origin_cost": 6},
                {"id": "b", "caching_cost": 9, "origin_cost": 6},
                {"id": "c", "caching_cost": 10, "origin_cost": 6},
            ],
            "links": [{"source": "a", "target": "b", "cost": 1}, {"source": "b", "target": "c", "cost": 2}],
        }
    )


@pytest.fixture
def serve(tmp_path):
    """serve(*options) starts a real controller, by default on this test's own SQLite file."""
    with contextlib.ExitStack() as started:
        yield lambda *options, **named: started.enter_context(
            start_controller("--store", str(tmp_path / "mme.db"), *options, **named)
        )


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    """A real controller that tests share, so each must name its networks uniquely."""
    with start_controller("--store", str(tmp_path_factory.mktemp("store") / "mme.db")) as controller:
        yield controller.url
        assert "Traceback" not in (log := controller.log()), log


@pytest.fixture
def http(url):
    with httpx.Client(base_url=url, timeout=120) as client:
        yield client


@pytest.fixture
def net(http, example):
    """The path of a fresh copy of the example network, on the shared controller."""
    path = f"/v1/networks/{uuid.uuid4()}"
    assert http.put(path, json=example.model_dump()).status_code == 201
    yield path
    http.delete(path)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def loadgen(monkeypatch, capsys):
    """Runs `mme-loadgen` in this process, which saves loading the kernels each time."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mme-loadgen", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "200")
        with pytest.raises(SystemExit) as ended:
            main()
        return Ran(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def files(tmp_path, example):
    """The options for the worked example, with a content of size 2."""
    (tmp_path / "net.json").write_text(example.model_dump_json())
    rows = "".join(f"{100 + row},{station},v,2\n" for row, station in enumerate("acaccccccb"))
    (tmp_path / "trace.csv").write_text("time,station,content,size\n" + rows)
    return "--topology", tmp_path / "net.json", "--trace", tmp_path / "trace.csv"
