"""The server keeps to its own OpenAPI document, whatever it is sent."""

import os
import shutil
import subprocess
import sys

import httpx
import pytest

from tests.api.test_decisions import BATCH

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
# Most generated names would be a 404, so name what exists; and do not let generated calls wait.
CONFIG = """
[parameters]
"path.name" = "example"
"path.station" = "b"
"path.content" = "x"
"query.wait" = 0.05

[[operations]]
include-operation-id = "delete_network"
parameters = { "path.name" = "spare" }
"""


@pytest.mark.walkthrough
def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(serve, example, tmp_path):
    controller = serve("--store", "memory", "--workers", "1")
    for name in ("example", "spare"):
        httpx.put(f"{controller.url}/v1/networks/{name}", json=example.model_dump()).raise_for_status()
    httpx.post(f"{controller.url}/v1/networks/example/requests/batch", json=BATCH).raise_for_status()
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    options = f"--checks {CHECKS} --seed 1 --max-examples 15 --phases examples,fuzzing --no-color".split()
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{controller.url}/openapi.json", *options]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert httpx.get(f"{controller.url}/v1/networks/spare").status_code == 404  # the run did reach the server
    assert "Traceback" not in controller.log()


def test_every_body_has_an_example_that_works(http):
    paths = http.get("/openapi.json").json()["paths"]
    tried = 0
    for path, operations in paths.items():
        for method, operation in operations.items():
            if body := operation.get("requestBody"):
                (example,) = body["content"]["application/json"]["schema"]["examples"]
                reply = http.request(method, path.format(name="from-the-examples", station="b"), json=example)
                assert reply.is_success, reply.text
                tried += 1
    assert tried >= 9


GENERATED_CALLS = """
import sys
from generated import AuthenticatedClient, models
from generated.api.costs import get_costs, get_costs_csv
from generated.api.decisions import decide
from generated.api.jobs import compare_with_optimum
from generated.api.stations import heartbeat

url, name = sys.argv[1:]
client = AuthenticatedClient(url, token="unused", raise_on_unexpected_status=True)
assert decide.sync(name, client=client, body=models.RequestBody("a", "v")).fetch_from == "origin"
assert heartbeat.sync(name, "a", client=client).status == "up"
assert heartbeat.sync(name, "a", client=client, body=models.HeartbeatBody(address=url)).address == url
assert compare_with_optimum.sync(name, client=client, wait=50).result.online.total == 6
assert get_costs.sync(name, client=client).total == 6
assert get_costs.sync("nowhere", client=client).status == 404
print(get_costs_csv.sync(name, client=client, by=models.GetCostsCsvBy.CONTENT))
"""


@pytest.mark.walkthrough
def test_a_generated_client_reads_csv_and_leaves_out_optional_bodies(http, url, net, tmp_path):
    if not (generator := shutil.which("openapi-python-client")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("openapi-python-client is not on PATH")
    (tmp_path / "api.json").write_bytes(http.get("/openapi.json").content)
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    options = "--path api.json --config config.json --meta none --output-path generated --fail-on-warning"
    subprocess.run([generator, "generate", *options.split()], cwd=tmp_path, check=True)
    command = [sys.executable, "-c", GENERATED_CALLS, url, net.rpartition("/")[2]]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines()[1].startswith('"v",1,6,')


def test_every_operation_has_one_kind_of_reply_and_no_body_is_nullable(http):
    """Generated clients need both."""
    for operations in http.get("/openapi.json").json()["paths"].values():
        for operation in operations.values():
            assert all(len(reply.get("content", ())) <= 1 for reply in operation["responses"].values())
            bodies = operation.get("requestBody", {}).get("content", {})
            assert not any("anyOf" in body["schema"] for body in bodies.values())
