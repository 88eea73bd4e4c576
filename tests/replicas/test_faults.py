"""The fault run of `make bench`, in short."""

import sys

import pytest

from benchmarks import bench_faults


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_and_kill_9_lose_nothing():
    audit, faults = bench_faults.on_sqlite(kills=1)
    assert faults == []
    assert min(audit.requests, audit.unavailable, audit.unanswered) > 0


@pytest.mark.walkthrough
def test_full_memory_a_failover_and_a_killed_replica_lose_nothing():
    audit, faults = bench_faults.on_a_cluster(rounds=1)
    assert faults == []
    assert min(audit.requests, audit.unavailable, audit.unanswered) > 0
