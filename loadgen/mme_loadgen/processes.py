"""Real servers as child processes, for the demo, the benchmarks and the tests."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mme.errors import UnavailableError


@dataclass(frozen=True)
class Server:
    """A child process that is ready at its URL."""

    process: subprocess.Popen[str]
    url: str
    log: Callable[[], str]
    """What it has written to standard error so far."""

    def kill(self) -> None:
        """End it as a crash would, with SIGKILL."""
        self.process.kill()
        self.process.wait()


@contextlib.contextmanager
def start_server(
    module: str, arguments: Sequence[str], env: Mapping[str, str] | None = None
) -> Iterator[Server]:
    """Run a command that prints its URL when it is ready. It inherits no `MME_*` variable."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("MME_")}
    with (
        tempfile.TemporaryFile("a+") as errors,
        subprocess.Popen(
            [sys.executable, "-m", module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=inherited | dict(env or {}),
            text=True,
        ) as process,
    ):

        def log() -> str:
            errors.seek(0)
            return errors.read()

        try:
            url = process.stdout.readline().strip() if process.stdout else ""
            if not url:
                raise UnavailableError(f"{module} ended with status {process.wait()}: {log().strip()}")
            yield Server(process, url, log)
        finally:
            process.terminate()
            try:
                process.wait(40)
            except subprocess.TimeoutExpired:
                process.kill()


def start_controller(
    *options: str, env: Mapping[str, str] | None = None
) -> contextlib.AbstractContextManager[Server]:
    """`mme serve` on a free port, unless the options name one."""
    return start_server("mme", ["serve", "--port", "0", *options], env)
