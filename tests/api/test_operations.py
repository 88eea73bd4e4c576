import json
import subprocess
import sys

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.api.test_decisions import BATCH


def test_metrics_and_logs(serve, example):
    controller = serve()
    with httpx.Client(base_url=controller.url) as http:
        assert http.get("/healthz").json() == http.get("/readyz").json() == {"status": "ok"}
        http.put("/v1/networks/n%0A1", json=example.model_dump())
        for _ in range(2):
            http.post("/v1/networks/n%0A1/requests/batch", json=BATCH, headers={"Idempotency-Key": "k"})
        http.get("/v1/networks/absent")
        families = text_string_to_metric_families(http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    expected = {
        ("mme_decisions_total", "local"): 3,
        ("mme_decisions_total", "neighbour"): 5,
        ("mme_decisions_total", "origin"): 2,
        ("mme_copies_ordered_total",): 2,
        ("mme_cost_total", "caching"): 19,
        ("mme_cost_total", "attrition"): 21,
        ("mme_decision_seconds_count",): 2,
        ("mme_queue_depth",): 0,
        ("mme_conflicts_total",): 0,
        ("mme_refusals_total", "404"): 1,
        ("mme_jobs",): 0,
    }
    assert {key: values[key] for key in expected} == expected
    assert {label for sample in samples for label in sample.labels} == {"source", "kind", "status", "le"}

    events = [json.loads(line) for line in controller.log().splitlines()]
    assert [(event["event"], event.get("network")) for event in events[1:]] == [
        ("ready", None),
        ("network created", "n\n1"),
    ]


@pytest.mark.parametrize("package", ["mme.cli", "mme_loadgen.cli", "mme_station.cli"])
def test_help_imports_no_kernel(package):
    script = f"from {package} import main; main()"
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", script, "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "scipy", "highspy", "matplotlib"}
