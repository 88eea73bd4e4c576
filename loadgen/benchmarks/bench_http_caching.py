"""Both kinds of station beside plain nginx, on Mark Nottingham's `http-cache-tests` from npm."""

import contextlib
import json
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Final, Literal

from benchmarks.support.measuring import Row
from benchmarks.support.sqlite_controller import controller
from mme_client import Client
from mme_loadgen.stations import start_stations

_PACKAGE: Final = "http-cache-tests@0.4.5"
_RUNNER: Final = ["node", "--no-warnings", str(Path(__file__).parent / "support" / "cache_tests.mjs")]
_NETWORK: Final = {"stations": [{"id": "a", "caching_cost": 0, "origin_cost": 1}]}
_KINDS: Final[dict[Literal["run", "nginx"], str]] = {"run": "the emulator", "nginx": "`mme-station nginx`"}
#: The cache is set up as in the suite's own configuration for nginx.
_PLAIN_NGINX: Final = """
daemon off; master_process off; pid nginx.pid; events {{ worker_connections 1024; }}
http {{
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp;
    fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    proxy_cache_path plain levels=1:2 keys_zone=plain:8m max_size=1000m inactive=600m;
    server {{
        listen 127.0.0.1:{port};
        location / {{ proxy_pass {origin}; proxy_cache plain; proxy_cache_revalidate on; }}
    }}
}}
"""

#: By id: each test's `kind`, the tests that it `needs`, and its `result`, which is true or an error.
_Results = Mapping[str, Mapping[str, Any]]


def run() -> Iterator[Row]:
    """Yield the required tests that each kind of station passes."""
    if missing := [program for program in ("node", "npm", "nginx") if not shutil.which(program)]:
        raise SystemExit(f"this benchmark needs {missing[0]} (on Debian: apt-get install nodejs npm nginx)")
    with contextlib.ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory()))
        install = ["npm", "install", "--prefix", str(folder), "--ignore-scripts", "--no-audit", _PACKAGE]
        subprocess.run(install, check=True, capture_output=True)
        suite = started.enter_context(_running([*_RUNNER, "server"], folder))
        origin = (suite.stdout.readline() if suite.stdout else "").split()[-1].rstrip("/")
        if not origin.startswith("http://127.0.0.1:"):
            raise RuntimeError(f"the suite's server is not on loopback, but at {origin}")

        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        (folder / "nginx.conf").write_text(_PLAIN_NGINX.format(port=port, origin=origin))
        started.enter_context(_running(["nginx", "-p", ".", "-c", "nginx.conf", "-e", "error.log"], folder))
        url = started.enter_context(controller())
        plain = _run_suite(f"http://127.0.0.1:{port}", folder)

        for kind, name in _KINDS.items():
            with Client(url, token="") as client:
                client.put_network(kind, _NETWORK)
            with start_stations(url, kind, origin, folder / "cache", "--default-ttl", "0", kind=kind) as host:
                results = _run_suite(f"{host.url}/stations/a/contents", folder)
            passed, rival = _passed(results, "required"), _passed(plain, "required")
            required = sum(test["kind"] == "required" for test in results.values())
            yield Row(
                f"Required tests of `{_PACKAGE}` that {name} passes",
                f"{passed} of {required}, and {_passed(results, 'optimal')} optional ones",
                f"plain nginx: {rival}, and {_passed(plain, 'optimal')}",
                f"{passed - rival:+}",
                "≥ 0" if kind == "run" else "",
                passed >= rival if kind == "run" else None,
            )


@contextlib.contextmanager
def _running(command: list[str], folder: Path) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def _run_suite(url: str, folder: Path) -> _Results:
    output = subprocess.check_output([*_RUNNER, "client", url], cwd=folder, text=True, timeout=300)
    results: _Results = json.loads(output.splitlines()[-1])
    return results


def _passed(results: _Results, kind: str) -> int:
    """Count as the suite does: a test passes only if those that it depends on pass too."""

    def passes(name: str) -> bool:
        return (
            name in results and results[name]["result"] is True and all(map(passes, results[name]["needs"]))
        )

    return sum(passes(name) for name, test in results.items() if test["kind"] == kind)
