import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mme.offline import CancelledError, WorkerError, Workers, solve
from mme.offline.pool.schedule import Schedule
from tests.offline.brute_force import build, check_listing
from tests.offline.instances import rings, torus


@pytest.fixture(scope="module")
def workers():
    with Workers(2) as pool:
        pool.warm(wait=True)
        yield pool


@pytest.fixture(scope="module")
def endless():
    return torus(21, 7.3)


@pytest.fixture
def searching(monkeypatch):
    """Set once a worker has reported from a search."""
    event, record = threading.Event(), Schedule.record
    monkeypatch.setattr(Schedule, "record", lambda self, findings: (record(self, findings), event.set()))
    return event


def test_workers_agree_with_this_process_and_stay_warm(workers, example):
    requests = {(station, str(n)): 1 + n * (3 + ord(station)) % 17 for station in "abc" for n in range(60)}
    costs, demand = build(example, requests)
    pids = workers.pids
    for method in ("auto", "ilp"):
        here, there = (solve(costs, demand, method=method, workers=pool) for pool in (None, workers))
        assert (list(there.plan), there.status) == (list(here.plan), "optimal")
    assert workers.pids == pids


def test_workers_yield_to_the_controller_and_miss_its_ctrl_c(workers):
    for pid in workers.pids:
        assert os.getpriority(os.PRIO_PROCESS, pid) == min(19, os.getpriority(os.PRIO_PROCESS, 0) + 10)
        assert os.getpgid(pid) != os.getpgid(0)


def test_a_deadline_gives_the_best_so_far(workers, endless):
    first, later = (solve(*endless, time_limit=limit, workers=workers) for limit in (0, 1))
    check_listing(*endless, later)
    assert later.status == "time_limit"
    assert first.lower_bound <= later.lower_bound < later.charges.total <= first.charges.total


def test_a_deadline_holds_when_the_workers_are_frozen(workers):
    workers.warm(wait=True)
    solve(*rings(1), workers=workers)
    frozen = workers.pids
    for pid in frozen:
        os.kill(pid, signal.SIGSTOP)
    assert solve(*rings(1), time_limit=1, workers=workers).status == "time_limit"
    assert len(set(frozen) - set(workers.pids)) == 1  # the one that was given the task
    for pid in set(frozen) & set(workers.pids):
        os.kill(pid, signal.SIGCONT)


def test_a_deadline_holds_when_the_worker_is_cold(endless):
    assert solve(*endless, time_limit=0.1).status == "time_limit"


def test_cancelling(workers, endless, searching):
    with pytest.raises(CancelledError):
        solve(*endless, workers=workers, cancel=searching)
    assert solve(*rings(1), workers=workers).charges.total == 6


def test_a_dead_worker_fails_its_job_but_not_the_next(endless, searching):
    with ThreadPoolExecutor(1) as thread, Workers(1) as workers:
        job = thread.submit(solve, *endless, workers=workers, time_limit=60)
        assert searching.wait(60)
        os.kill(*workers.pids, signal.SIGKILL)
        with pytest.raises(WorkerError, match=r"died \(signal 9\)"):
            job.result()
        assert solve(*rings(1), workers=workers).charges.total == 6


def test_closing_cancels_the_job(endless, searching):
    with ThreadPoolExecutor(1) as thread, Workers(1) as workers:
        job = thread.submit(solve, *endless, workers=workers, time_limit=60)
        assert searching.wait(60)
        workers.close()
        with pytest.raises(CancelledError):
            job.result()
    assert workers.pids == []


def test_no_orphan_outlives_a_killed_parent(request):
    script = """
import os
from mme.offline import solve
from mme.offline.pool.schedule import Schedule
from tests.offline.instances import torus

Schedule.record = lambda *_: os.kill(os.getpid(), 9)
solve(*torus(21, 7.3), time_limit=60)
"""
    # The worker shares the pipe of standard error, which therefore ends only when the worker has.
    command = [sys.executable, "-c", script]
    ended = subprocess.run(command, cwd=request.config.rootpath, stderr=subprocess.PIPE, timeout=50)
    assert (ended.returncode, ended.stderr) == (-signal.SIGKILL, b"")
