"""Stations and their origin as child processes, for the demo, the benchmarks and the tests."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from mme_loadgen.processes import Server, start_server


def start_origin(*options: str) -> contextlib.AbstractContextManager[Server]:
    """Run `mme-station origin` on a free port."""
    return start_server("mme_station", ["origin", "--port", "0", *options])


def start_stations(
    controller: str,
    network: str,
    origin: str,
    cache: Path,
    *options: str,
    kind: Literal["run", "nginx"] = "run",
    env: Mapping[str, str] | None = None,
) -> contextlib.AbstractContextManager[Server]:
    """Run stations of one `kind` on a free port: all of the network's, unless the options name some."""
    places = ["--url", controller, "--network", network, "--origin", origin, "--cache", str(cache)]
    return start_server("mme_station", [kind, "--port", "0", *places, *options], env)
