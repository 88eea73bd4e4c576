"""The first release's SDK, stations and load generator work against today's controller."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mme_client import Client
from mme_loadgen.processes import start_controller, start_server

RELEASE = "3f14a0c"
ROOT = Path(__file__).parents[2]
TOKENS = {"MME_TOKEN": "operator-secret", "MME_STATION_TOKEN": "station-secret"}

pytestmark = pytest.mark.walkthrough


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder with the release's files."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this clone lacks the commit {RELEASE}")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    store = tmp_path_factory.mktemp("store") / "mme.db"
    with start_controller("--store", str(store), "--workers", "1", env=TOKENS) as server:
        yield server
        assert "Traceback" not in server.log()


@pytest.fixture
def old_env(release, controller):
    packages = os.pathsep.join(str(release / part) for part in ("app", "clients", "loadgen"))
    return TOKENS | {"PYTHONPATH": packages, "MME_URL": controller.url}


@pytest.fixture
def old_python(old_env, tmp_path):
    def run(*arguments):
        command = [sys.executable, *arguments]
        done = subprocess.run(command, env=os.environ | old_env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_examples_of_the_released_sdk_run(release, controller, old_python):
    where = (
        "import mme, mme_client, mme_loadgen as load; print(mme.__file__, mme_client.__file__, load.__file__)"
    )
    assert old_python("-c", where).count(str(release)) == 3
    page = (release / "docs" / "sdk.md").read_text().replace("http://127.0.0.1:8000", controller.url)
    examples = "\n".join(re.findall(r"^```python\n(.*?)^```$", page, re.MULTILINE | re.DOTALL))
    assert "422 " in old_python("-c", examples)


def test_the_released_load_generator_gets_the_cost_that_todays_simulation_gives(old_python, loadgen, files):
    replayed = json.loads(old_python("-m", "mme_loadgen", "replay", *map(str, files), "--json"))
    simulated = loadgen("simulate", *files, "--json").json()
    for side in "online", "offline":
        assert replayed[side]["total"] == simulated[side]["total"] > 0


def test_the_released_stations_serve_the_released_users(release, controller, old_env, old_python, tmp_path):
    with contextlib.ExitStack() as running:
        client = running.enter_context(Client(controller.url, token=TOKENS["MME_TOKEN"]))
        client.put_network("default", json.loads((release / "deploy" / "network.json").read_text()))

        def start(*arguments):
            return running.enter_context(
                start_server("mme_client.station", [*arguments, "--port", "0"], old_env)
            )

        origin = ["--origin", start("origin").url]
        stations = start("run", *origin, "--cache", str(tmp_path))
        visits = json.loads(old_python("-m", "mme_loadgen", "users", *origin, "--requests", "300", "--json"))
        bill = client.costs("default")
        assert "Traceback" not in stations.log()
    assert visits["checked"].items() >= {"right": 300, "wrong": 0, "failed": 0, "bypassed": 0}.items()
    assert (bill["requests"], bill["total"]) == (300, visits["online"]["total"])
    assert min(bill["served"].values()) > 0
