"""nginx as a child process, which is started again if it dies and never outlives its agent."""

import asyncio
import contextlib
import ctypes
import logging
import os
import platform
import shutil
import signal
import socket
import subprocess
from collections.abc import AsyncIterator, Callable
from typing import Final

from mme_client.errors import ArgumentError
from mme_station.http.server import GRACE_SECONDS
from mme_station.nginx.run_folder import RunFolder
from mme_station.nginx.shelf import is_alive

_POLL_SECONDS: Final = 0.05
_RESTART_SECONDS: Final = 0.5
_PR_SET_PDEATHSIG: Final = 1

_log = logging.getLogger(__name__)


def find_nginx() -> str:
    """Return the path of nginx. Raises `ArgumentError`, which says what to install, if there is none."""
    if platform.system() != "Linux":
        raise ArgumentError("stations with nginx need Linux; use `mme-station run`")
    if not (program := shutil.which("nginx")):
        raise ArgumentError(
            "nginx is not on the PATH. On Debian, run `apt-get install nginx`, which puts it in /usr/sbin"
        )
    return program


class NginxProcess:
    """Runs `program` with `config` on the listening socket `bound`. `died` is called before each restart.

    The agent keeps that socket open, so users who come during a restart wait and are not refused.
    """

    def __init__(
        self, program: str, config: str, run: RunFolder, bound: socket.socket, died: Callable[[], None]
    ) -> None:
        self._run = run
        self._bound = bound
        self._died = died
        path = run.path / "nginx.conf"
        path.write_text(config)
        self._command = [program, "-e", os.devnull, "-p", str(run.path), "-c", str(path), "-g", "daemon off;"]
        self._master = self._start()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep nginx running during the block. Raises `ArgumentError` if it does not start."""
        try:
            while not await is_alive(self._run):
                if self._master.poll() is not None:
                    raise ArgumentError(
                        f"nginx did not start, and ended with status {self._master.returncode}"
                    )
                await asyncio.sleep(_POLL_SECONDS)
            watching = asyncio.create_task(self._watch())
            try:
                yield
            finally:
                watching.cancel()
        finally:
            self._master.send_signal(signal.SIGQUIT)  # Replies under way get time to end.
            with contextlib.suppress(subprocess.TimeoutExpired):
                await asyncio.to_thread(self._master.wait, GRACE_SECONDS + 1)
            self._kill_group()

    def _start(self) -> subprocess.Popen[bytes]:
        self._run.store_socket.unlink(missing_ok=True)
        self._bound.setblocking(False)
        prctl = ctypes.CDLL(None).prctl
        return subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            # This is how nginx passes its sockets to a new version of itself.
            env={"NGINX": f"{self._bound.fileno()};"},
            pass_fds=[self._bound.fileno()],
            process_group=0,
            # Without its agent, nginx would go on serving copies that have been purged.
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if self._master.poll() is not None:
                _log.warning("nginx ended with status %s, and is started again", self._master.returncode)
                self._kill_group()
                await asyncio.sleep(_RESTART_SECONDS)
                try:
                    self._died()
                    self._master = self._start()
                except OSError as error:
                    _log.warning("nginx cannot be started: %s", error)

    def _kill_group(self) -> None:
        """The workers of a master that was killed would live on."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._master.pid, signal.SIGKILL)
        self._master.wait()
