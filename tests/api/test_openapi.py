"""The server keeps to its own OpenAPI document, whatever it is sent."""

import subprocess
import sys

import httpx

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
