"""Stations and their origin as child processes, for the demo, the benchmarks and the tests."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from mme_loadgen.processes import Server, start_server


def start_origin(*options: str) -> contextlib.AbstractContextManager[Server]:
    """`mme-station origin` on a free port."""
    return start_server("mme_station", ["origin", "--port", "0", *options])


def start_stations(
    controller: str,
    network: str,
    origin: str,
    cache: Path,
    *options: str,
    env: Mapping[str, str] | None = None,
) -> contextlib.AbstractContextManager[Server]:
    """`mme-station run` on a free port, with every station of the network unless the options name some."""
    places = ["--url", controller, "--network", network, "--origin", origin, "--cache", str(cache)]
    return start_server("mme_station", ["run", "--port", "0", *places, *options], env)
