"""Solver processes that stay warm between jobs and can be killed at a deadline."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from queue import Empty, SimpleQueue
from typing import Final, NamedTuple, Self

from mme._cpus import usable_cpus
from mme.errors import InvalidInputError, MmeError
from mme.offline.capacity.problem import CapacityProblem
from mme.offline.pool.schedule import Schedule
from mme.offline.search.problems import Finding, Problems, Task

_NICENESS: Final = 10
_POLL_SECONDS: Final = 0.05
# How long a worker has to hand in its best, once told to stop.
_GRACE_SECONDS: Final = 0.25


class CancelledError(MmeError):
    """The job was cancelled."""

    def __init__(self, message: str = "the job was cancelled") -> None:
        super().__init__(message)


class WorkerError(MmeError):
    """A solver process died or failed. The next job gets a new one."""


class Reply(NamedTuple):
    """A message from a worker. A new worker first sends one that says only that it is idle."""

    findings: Sequence[Finding] = ()
    idle: bool = False
    failure: str = ""


#: To a worker: a job's problems, a task on them, or None to stop and forget them.
Message = Problems | CapacityProblem | Task | None


class _Worker:
    """One process. Threads do the reading and writing, so a stuck process never blocks the caller."""

    def __init__(self, replies: "SimpleQueue[tuple[_Worker, Reply]]") -> None:
        self.ready = False
        self.task: Task | None = None
        self.briefed = False
        self.answered: Final = threading.Event()
        self.outbox: Final[SimpleQueue[Message]] = SimpleQueue()
        # `multiprocessing` is not used, because it would run the caller's main script again. A process group
        # of its own keeps Ctrl-C away from the worker. With a new session, Linux would ignore its niceness.
        self.process: Final = subprocess.Popen(
            [sys.executable, "-P", "-m", "mme.offline.pool.worker_main"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,
        )
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
                os.setpriority(os.PRIO_PROCESS, self.process.pid, niceness)
        self._threads: Final = [
            threading.Thread(target=self._write, name="solver-write", daemon=True),
            threading.Thread(target=self._read, args=[replies], name="solver-read", daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.outbox.put(None)
        for thread in self._threads:
            thread.join()

    def _write(self) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError), self.process.stdin as pipe:
            while self.process.returncode is None:
                pickle.dump(self.outbox.get(), pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()

    def _read(self, replies: "SimpleQueue[tuple[_Worker, Reply]]") -> None:
        assert self.process.stdout is not None
        with contextlib.suppress(EOFError, pickle.UnpicklingError), self.process.stdout as pipe:
            while True:
                replies.put((self, pickle.load(pipe)))
                self.answered.set()
        self.process.kill()
        status = self.process.wait()
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        replies.put((self, Reply(failure=f"a solver process died ({cause}), which cut the job off")))
        self.answered.set()


class Workers:
    """A pool of `count` solver processes for one job at a time, to pass as `workers` to `solve`.

    By default there is one for each usable core. They start when first needed, and end with `close` or the
    `with` block. Raises `InvalidInputError` if `count` is less than 1.
    """

    def __init__(self, count: int | None = None) -> None:
        if count is not None and count < 1:
            raise InvalidInputError(f"workers: at least 1 is needed, not {count}")
        self.count: Final = count or usable_cpus()
        self._workers: list[_Worker] = []
        self._replies: Final[SimpleQueue[tuple[_Worker, Reply]]] = SimpleQueue()
        self._turn: Final = threading.Lock()
        self._roster: Final = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pids(self) -> list[int]:
        """The ids of the processes that are running now."""
        return [worker.process.pid for worker in self._workers]

    def warm(self, *, wait: bool = False) -> None:
        """Start every process now. With `wait`, return only when they have loaded the solver."""
        self._grow(self.count)
        for worker in self._workers if wait else ():
            worker.answered.wait()

    def close(self) -> None:
        """End the processes for good. A job under way is cancelled."""
        with self._roster:
            self._closed = True
        self._dismiss(self._workers)

    def run(
        self, schedule: Schedule, deadline: float, cancel: threading.Event | None, stop: threading.Event
    ) -> None:
        """Work on a schedule until it is finished, `stop` is set, or `time.monotonic()` is the deadline."""
        while not self._turn.acquire(timeout=_POLL_SECONDS):
            self._check(cancel)
            if time.monotonic() >= deadline or stop.is_set():
                return
        try:
            self._dismiss([worker for worker in self._workers if worker.process.poll() is not None])
            self._grow(min(self.count, len(schedule.problems)))
            last_call = deadline - min(_GRACE_SECONDS, (deadline - time.monotonic()) / 10)
            while not schedule.finished and not stop.is_set() and time.monotonic() < last_call:
                self._check(cancel)
                self._assign(schedule)
                self._receive(schedule, last_call)
            self._recall(schedule, deadline)
        except BaseException:
            with contextlib.suppress(WorkerError):
                self._recall(None, deadline)
            raise
        finally:
            self._turn.release()

    def _check(self, cancel: threading.Event | None) -> None:
        if self._closed or (cancel is not None and cancel.is_set()):
            raise CancelledError

    def _assign(self, schedule: Schedule) -> None:
        for worker in self._workers:
            if worker.ready and worker.task is None and (task := schedule.next_task()):
                if not worker.briefed:
                    worker.outbox.put(schedule.problems)
                worker.briefed, worker.task = True, task
                worker.outbox.put(task)

    def _receive(self, schedule: Schedule | None, until: float) -> None:
        try:
            worker, reply = self._replies.get(timeout=min(max(until - time.monotonic(), 0), _POLL_SECONDS))
        except Empty:
            return
        if worker not in self._workers:
            return
        if reply.failure:
            self._dismiss([worker])
            self._check(None)
            raise WorkerError(reply.failure)
        if reply.idle:
            worker.ready, worker.task = True, None
        if schedule is not None and reply.findings:
            schedule.record(reply.findings)

    def _recall(self, schedule: Schedule | None, deadline: float) -> None:
        """Ask for what the workers have, and replace those that do not answer in time.

        A worker that is still loading has no task and is left alone. Otherwise a series of short deadlines
        would kill every worker before it is ready.
        """
        until = min(deadline, time.monotonic() + _GRACE_SECONDS)
        for worker in self._workers:
            if worker.briefed:
                worker.briefed = False
                worker.outbox.put(None)
        try:
            while any(worker.task for worker in self._workers) and time.monotonic() < until:
                self._receive(schedule, until)
        finally:
            count = len(self._workers)
            self._dismiss([worker for worker in self._workers if worker.task])
            self._grow(count)

    def _grow(self, count: int) -> None:
        with self._roster:
            while not self._closed and len(self._workers) < count:
                self._workers = [*self._workers, _Worker(self._replies)]

    def _dismiss(self, workers: Sequence[_Worker]) -> None:
        with self._roster:
            self._workers = [worker for worker in self._workers if worker not in workers]
        for worker in workers:
            worker.kill()
