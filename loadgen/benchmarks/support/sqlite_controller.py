"""The controller as the benchmarks run it: the default SQLite store, on a file of its own."""

import contextlib
import tempfile
from collections.abc import Iterator

from mme_loadgen.processes import start_controller


@contextlib.contextmanager
def controller(*options: str) -> Iterator[str]:
    """Run `mme serve` with those options, and yield its URL."""
    with (
        tempfile.TemporaryDirectory() as folder,
        start_controller("--store", f"{folder}/mme.db", *options) as server,
    ):
        yield server.url
