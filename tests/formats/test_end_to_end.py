"""From a user's files to a bill, in one command."""

import uuid
from urllib.parse import quote

import pytest


@pytest.mark.walkthrough
def test_every_public_site_list_and_topology_runs_a_simulation(loadgen, data):
    results = {}
    for path in [*data.glob("sites/*"), *data.glob("topologies/*")]:
        traffic = "--contents", 2, "--requests", 60, "--zipf", 1.1
        result = loadgen("simulate", "--topology", path, *traffic, "--json").json()
        assert result["requests"] == 60
        assert result["offline"]["status"] == "optimal"
        assert 1 <= result["ratio"] <= result["guarantee"]
        totals = result["online"], result["offline"]["total"]
        assert results.setdefault(path.stem, totals) == totals  # a network's GML and GraphML
    assert len(results) >= 9


def test_six_awkward_ids_stay_six_contents_that_can_be_read_and_purged(loadgen, http, url, example, tmp_path):
    contents, name = ["A", "a", "007", "7", "NA", "videos/a b.mp4?x=1"], uuid.uuid4()
    rows = "".join(f"b;{content}\r\n" * (2 + number) for number, content in enumerate(contents))
    (trace := tmp_path / "trace.csv").write_bytes(f"Station;URL\r\n{rows}".encode("utf-16"))
    (topology := tmp_path / "network.json").write_text(example.model_dump_json())
    ran = loadgen(
        "replay", "--url", url, "--network", name, "--topology", topology, "--trace", trace, "--no-compare"
    )
    assert ran.status == 0, ran.err
    for number, content in enumerate(contents):
        path = f"/v1/networks/{name}/contents/{quote(content, safe='')}"
        table = http.get(path).json()
        assert (table["id"], table["demand"], table["holders"]) == (content, {"b": 2 + number}, ["b"])
        assert http.delete(path).is_success
        assert not http.get(path).json().get("holders")
