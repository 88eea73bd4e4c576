"""What a release stored opens, whole, in every later one. Never rewrite the files of a released format.

`python -m tests.stored.test_formats` writes those of the present format.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest

from mme.api.routes.networks import EXAMPLE
from mme.store import FORMAT
from mme_loadgen.processes import start_controller

HERE = Path(__file__).parent
VIEWS = [
    "",
    "/contents",
    "/costs?by=station",
    "/costs?by=provider",
    "/periods",
    "/stations",
    "/stations/b/orders",
]
TRAFFIC = {
    "station": ["acb"[n * n % 7 % 3] for n in range(300)],
    "content": [f"c/{n % 5 * (n % 4)}" for n in range(300)],
    "time": list(range(300)),
}


def mme(*arguments):
    subprocess.run([sys.executable, "-m", "mme", *map(str, arguments)], check=True, capture_output=True)


def observe(url):
    """All that can be read, and then how `potential` goes on. Cursors and ETags do not outlive an import."""
    with httpx.Client(base_url=f"{url}/v1/networks/") as http:
        seen = {
            name + view: http.get(name + view).json() for name in ("potential", "forecast") for view in VIEWS
        }
        seen["next"] = http.post("potential/requests/batch", json=TRAFFIC).json()
        http.post("forecast/requests/batch", json=TRAFFIC).raise_for_status()
    return {path: {k: v for k, v in document.items() if k != "cursor"} for path, document in seen.items()}


def narrowed(found, expected):
    """`found`, without the fields that later releases have added to documents."""
    if isinstance(expected, dict) and isinstance(found, dict):
        return (
            {key: narrowed(found.get(key), value) for key, value in expected.items()} if expected else found
        )
    if isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        return list(map(narrowed, found, expected))
    return found


@pytest.mark.parametrize("kind", ["db", "backup"])
@pytest.mark.parametrize("version", [int(path.stem) for path in sorted(HERE.glob("*.mme"))])
def test_an_earlier_store_opens_whole(version, kind, serve, tmp_path):
    if kind == "db":
        (tmp_path / "mme.db").write_bytes(gzip.decompress((HERE / f"{version}.db.gz").read_bytes()))
    else:
        mme("import", HERE / f"{version}.mme", "--store", tmp_path / "mme.db")
    expected = json.loads((HERE / f"{version}.json").read_text())
    assert narrowed(observe(serve().url), expected) == expected


def write_present_format():
    film = {
        "id": "c/2",
        "size": 0.7,
        "provider": "acme",
        "attrition_weight": 0.3,
        "caching_costs": {"a": None},
    }
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "mme.db")
        with start_controller("--store", str(store)) as server:
            for name in ("potential", "forecast"):
                network = EXAMPLE | {"policy": name, "period_seconds": 1000}
                changed = network | {"links": [{"source": "a", "target": "b", "cost": 0.25}]}
                for method, route, body in [
                    ("PUT", "", network),
                    ("POST", "/contents", {"contents": [film]}),
                    ("POST", "/requests/batch", TRAFFIC),
                    ("POST", "/periods", None),
                    ("POST", "/requests/batch", TRAFFIC),
                    ("PUT", "", changed),
                    ("DELETE", "/contents/c%2F0", None),
                    ("PUT", "/stations/c/status", {"status": "down", "wiped": True}),
                    ("POST", "/requests/batch", TRAFFIC),
                    ("POST", "/hits", {"station": ["b"], "content": ["c/4"], "count": [10**12]}),
                ]:
                    headers = {"If-Match": "*"} if body is changed else {}
                    url = f"{server.url}/v1/networks/{name}{route}"
                    httpx.request(method, url, json=body, headers=headers).raise_for_status()
        (HERE / f"{FORMAT}.db.gz").write_bytes(gzip.compress(store.read_bytes(), mtime=0))
        mme("export", HERE / f"{FORMAT}.mme", "--store", store)
        with start_controller("--store", str(store)) as server:
            (HERE / f"{FORMAT}.json").write_text(json.dumps(observe(server.url)) + "\n")


if __name__ == "__main__":
    write_present_format()
