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
VIEWS_SINCE_FORMAT_2 = ["/costs?period=1&by=content", "/costs?period=2&by=station", "/stations/a/orders"]
FINITE = [station | {"capacity": 3} for station in EXAMPLE["stations"]]
#: What each stored network adds to the example.
NETWORKS = {
    "potential": {},
    "forecast": {"policy": "forecast"},
    "renewing": {
        "policy": "forecast",
        "renew": True,
        "period_seconds": 200,
        "period_start": 0,
        "measured": True,
    },
    "value": {
        "policy": "value",
        "stations": FINITE,
        "bill_fills": True,
        "renew": True,
        "period_seconds": 200,
    },
    "lru": {"policy": "lru-nearest", "stations": FINITE, "measured": True},
}
TRAFFIC = {
    "station": ["acb"[n * n % 7 % 3] for n in range(300)],
    "content": [f"c/{n % 5 * (n % 4)}" for n in range(300)],
    "time": list(range(300)),
}


def mme(*arguments):
    subprocess.run([sys.executable, "-m", "mme", *map(str, arguments)], check=True, capture_output=True)


def observe(url, version):
    """All that can be read, and then how `potential` goes on. Cursors and ETags do not outlive an import."""
    names = NETWORKS if version > 1 else ("potential", "forecast")
    views = VIEWS + (VIEWS_SINCE_FORMAT_2 if version > 1 else [])
    with httpx.Client(base_url=f"{url}/v1/networks/", timeout=120) as http:
        seen = {
            name + view: http.get(name + view).raise_for_status().json() for name in names for view in views
        }
        for name in names if version > 1 else ():
            repeat = http.post(f"{name}/requests/batch", json=TRAFFIC, headers={"Idempotency-Key": "first"})
            seen[f"{name} repeats"] = repeat.raise_for_status().json()
        for name in names:
            answers = http.post(f"{name}/requests/batch", json=TRAFFIC).raise_for_status().json()
            seen |= {"next": answers} if name == "potential" else {}
            http.post(f"{name}/periods").raise_for_status()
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
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_an_earlier_store_opens_whole(version, kind, serve, tmp_path):
    if kind == "db":
        (tmp_path / "mme.db").write_bytes(gzip.decompress((HERE / f"{version}.db.gz").read_bytes()))
    else:
        mme("import", HERE / f"{version}.mme", "--store", tmp_path / "mme.db")
    expected = json.loads((HERE / f"{version}.json").read_text())
    assert narrowed(observe(serve().url, version), expected) == expected


def history(network):
    """The calls that leave some of everything in a network, as (method, route, body, headers)."""
    film = {
        "id": "c/2",
        "size": 0.7,
        "provider": "acme",
        "attrition_weight": 0.3,
        "caching_costs": {"a": None},
    }
    changed = network | {"links": [{"source": "a", "target": "b", "cost": 0.25}]}
    later, last = (TRAFFIC | {"time": [time + shift for time in TRAFFIC["time"]]} for shift in (300, 490))
    sizes = {"content": ["c/0", "c/1", "c/3", "c/4", "c/6", "c/8"], "size": [1, 2, 1, 1, None, 0.5]}
    copy = {"station": ["b"], "content": ["c/8"]}
    return [
        ("PUT", "", network, {}),
        ("POST", "/contents", {"contents": [film]}, {}),
        ("POST", "/sizes", sizes, {}),
        ("POST", "/requests/batch", TRAFFIC, {"Idempotency-Key": "first"}),
        ("POST", "/periods", None, {}),
        ("POST", "/requests/batch", later, {}),
        ("POST", "/periods", None, {}),
        ("POST", "/requests/batch", last, {}),
        ("PUT", "", changed, {"If-Match": "*"}),
        ("DELETE", "/contents/c%2F0", None, {}),
        ("PUT", "/stations/c/status", {"status": "down", "wiped": True}, {}),
        ("POST", "/preheat", copy, {}),
        ("POST", "/releases", copy, {}),
        ("POST", "/preheat", copy | {"content": ["c/1"]}, {}),
        ("POST", "/sizes", sizes | {"size": [1, 1, 2, None, None, 0.5]}, {}),
        ("POST", "/requests/batch", last, {}),
        ("POST", "/hits", {"station": ["b"], "content": ["c/4"], "count": [10**12], "time": [789]}, {}),
        ("PUT", "/stations/a/drain", None, {}),
    ]


def write_present_format():
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "mme.db")
        # The receipts must outlast the project.
        with start_controller("--store", str(store), "--idempotency-ttl", "1e10") as server:
            for name, fields in NETWORKS.items():
                for method, route, body, headers in history(EXAMPLE | {"period_seconds": 1000} | fields):
                    url = f"{server.url}/v1/networks/{name}{route}"
                    reply = httpx.request(method, url, json=body, headers=headers, timeout=120)
                    assert reply.is_success, (url, reply.text)
        (HERE / f"{FORMAT}.db.gz").write_bytes(gzip.compress(store.read_bytes(), mtime=0))
        mme("export", HERE / f"{FORMAT}.mme", "--store", store)
        with start_controller("--store", str(store)) as server:
            (HERE / f"{FORMAT}.json").write_text(json.dumps(observe(server.url, FORMAT)) + "\n")


if __name__ == "__main__":
    write_present_format()
