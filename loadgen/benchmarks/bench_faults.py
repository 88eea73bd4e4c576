"""The fault run: clients retry through crashes, a failover and a store that cannot be written."""

import contextlib
import logging
import random
import resource
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from typing import Final

import httpx
import uvloop

from benchmarks.support import fault_mix
from benchmarks.support.fault_audit import Audit
from benchmarks.support.measuring import Row
from benchmarks.support.twin_network import MismatchError
from benchmarks.support.valkey_servers import Valkey, start_cluster, until
from mme_loadgen.processes import Server, start_controller

_FAULTS: Final = 1000
_FAILOVER: Final = (
    *("--cluster-node-timeout", "1000"),
    *("--cluster-replica-validity-factor", "0"),
    *("--cluster-allow-replica-migration", "no"),
)


def run() -> Iterator[Row]:
    """Yield the rows of the seeded mix on each store, and then those of killed processes."""
    for store, mix in (("SQLite", fault_mix.on_sqlite), ("Cluster", fault_mix.on_valkey)):
        yield _mix_row(store, mix)
    yield _row("SQLite: a file that cannot be written, then 100 `kill -9`s", *on_sqlite(kills=100))
    yield _row("Cluster: full memory, then 5 killed primaries and controllers", *on_a_cluster(rounds=5))


def _mix_row(store: str, mix: Callable[[int], Coroutine[None, None, Counter[str]]]) -> Row:
    name = f"{store}: {_FAULTS:,} faults of the store, among exports, closes and deletes"
    logging.getLogger("mme").setLevel(logging.ERROR)  # every fault is worth a warning
    try:
        counts = uvloop.run(mix(_FAULTS))
    except MismatchError as error:
        return Row(name, "", "", str(error)[:200], "none lost or doubled", met=False)
    done = ", ".join(f"{counts[what]:,} {what}" for what in ("requests", "closes", "exports", "networks"))
    return Row(
        name,
        done,
        f"{counts['calls sent again']:,} calls sent again",
        "0 faults",
        "none lost or doubled",
        met=True,
    )


def on_sqlite(kills: int) -> tuple[Audit, list[str]]:
    """Run the audit through a full disk and that many kills. Returns it with what it found wrong."""
    moments = random.Random(0)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as started:

        def start() -> Server:
            started.close()
            return started.enter_context(start_controller("--store", f"{folder}/mme.db"))

        controller = start()
        audit = Audit("faults", [controller.url])
        with audit.running():
            audit.wait_for_answers()
            # The system refuses every write past a file's first byte, as a full disk does.
            pid, (soft, hard) = controller.process.pid, resource.getrlimit(resource.RLIMIT_FSIZE)
            faults = _outage(
                audit, lambda full: resource.prlimit(pid, resource.RLIMIT_FSIZE, (1 if full else soft, hard))
            )
            for _ in range(kills):
                time.sleep(moments.uniform(0, 0.3))
                controller.kill()
                controller = start()
                audit.urls[0] = controller.url
                audit.wait_for_answers(1)
        return audit, faults + audit.faults(controller.url)


def on_a_cluster(rounds: int) -> tuple[Audit, list[str]]:
    """The shard that loses its primary has two replicas, and one must acknowledge each write."""
    with start_cluster((2, 1, 1), *_FAILOVER) as shards, contextlib.ExitStack() as started:

        def start() -> Server:
            return started.enter_context(
                start_controller("--store", _primary(shards[0]).url, "--store-acks", "1")
            )

        def fill(full: bool) -> None:
            for server in (server for shard in shards for server in shard):
                server.ask("CONFIG", "SET", "maxmemory", int(full))

        controllers = [start(), start()]
        audit = Audit("faults", [controller.url for controller in controllers])
        with audit.running():
            audit.wait_for_answers()
            faults = _outage(audit, fill)
            for number in range(rounds):
                (primary := _primary(shards[0])).kill()
                audit.wait_for_refusals()
                audit.wait_for_answers(10)
                controllers.pop(0).kill()
                audit.wait_for_answers(10)
                if number + 1 < rounds:
                    primary.start()
                    until(primary.follows, "the old primary to follow the new")
                    controllers.append(start())
                    audit.urls[:] = [controller.url for controller in controllers]
                    audit.wait_for_answers(10)
        return audit, faults + audit.faults(controllers[0].url)


def _row(name: str, audit: Audit, faults: list[str]) -> Row:
    retried = f"{audit.unavailable:,} tries got a 503, {audit.unanswered:,} no reply"
    result = "; ".join(faults[:3]) or "0 faults"
    return Row(name, f"{audit.requests:,} requests", retried, result, "none lost or doubled", not faults)


def _outage(audit: Audit, make_unwritable: Callable[[bool], object]) -> list[str]:
    """What is refused meanwhile must leave no trace, or the audit finds a content too many."""
    faults = []
    make_unwritable(True)
    audit.wait_for_refusals()
    with httpx.Client(timeout=30) as http:
        for url in audit.urls:
            replies = {
                "a request": http.post(
                    f"{url}{audit.path}/requests", json={"station": "s0", "content": "no"}
                ),
                "/readyz": http.get(f"{url}/readyz"),
            }
            faults += [f"{what} got {r.status_code}" for what, r in replies.items() if r.status_code != 503]
            if http.get(f"{url}{audit.path}/contents/no").status_code not in (404, 503):
                faults.append("memory ran ahead of the store")
    make_unwritable(False)
    audit.wait_for_answers()
    return faults


def _primary(shard: list[Valkey]) -> Valkey:
    return next(s for s in shard if s.process.poll() is None and s.ask("ROLE")[0] == "master")
