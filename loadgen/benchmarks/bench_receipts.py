"""The room that idempotency keys take in the store for each call, beside the first release."""

import contextlib
import re
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

import httpx

from benchmarks.support.http_load import STANDARD, batch_bodies, send_all, single_bodies
from benchmarks.support.measuring import Row
from benchmarks.support.release import unpack_release
from benchmarks.support.valkey_servers import start_valkey
from mme_loadgen.processes import start_controller
from mme_loadgen.workloads import random_network, zipf_trace

_PATH: Final = "/v1/networks/bench"
_DELETE_MEMOS: Final = "for _, key in ipairs(redis.call('KEYS', '*:memo:*')) do redis.call('DEL', key) end"


def run() -> Iterator[Row]:
    """Yield a row for each store and kind of call."""
    stations = [station.id for station in random_network(STANDARD).stations]
    loads = (
        (
            "A single request",
            "requests",
            single_bodies(stations, zipf_trace(replace(STANDARD, requests=6000))),
        ),
        ("A batch of 1,000", "requests/batch", batch_bodies(stations, zipf_trace(STANDARD))[:400]),
    )
    with tempfile.TemporaryDirectory() as folder:
        if not (release := unpack_release(Path(folder))):
            yield Row("Receipts", "skipped: git's history lacks the first release")
            return
        for store, measure in (("SQLite", _in_sqlite), ("Valkey", _in_valkey)):
            for name, route, bodies in loads:
                now, then = (measure(route, bodies, env) / len(bodies) for env in ({}, release))
                figures = f"{now:,.0f} B", f"the first release: {then:,.0f} B", f"{now / then:.2f}×"
                row = Row(f"{name}: its key and receipt in {store}", *figures)
                # Valkey's own bookkeeping for a single request's two keys is most of what is left.
                has_target = (store, route) != ("Valkey", "requests")
                yield replace(row, target="≤ 0.5×", met=now <= then / 2) if has_target else row


def _fill(store: str, route: str, bodies: Sequence[bytes], env: Mapping[str, str]) -> None:
    with start_controller("--store", store, env=env) as server:
        network = random_network(STANDARD).model_dump_json()
        httpx.put(server.url + _PATH, content=network, timeout=60).raise_for_status()
        send_all(f"{server.url}{_PATH}/{route}", bodies)


def _in_sqlite(route: str, bodies: Sequence[bytes], env: Mapping[str, str]) -> int:
    """The bytes of the pages that are freed when the memos are deleted."""
    used = (
        "SELECT (page_count - freelist_count) * page_size "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    )
    with tempfile.TemporaryDirectory() as folder:
        _fill(f"{folder}/mme.db", route, bodies, env)
        with contextlib.closing(sqlite3.connect(f"{folder}/mme.db")) as db:
            (before,) = db.execute(used).fetchone()
            db.execute("DELETE FROM memos")
            return int(before - db.execute(used).fetchone()[0])


def _in_valkey(route: str, bodies: Sequence[bytes], env: Mapping[str, str]) -> int:
    """The memory that is freed when the memos are deleted."""
    with start_valkey("--appendonly", "no", "--lazyfree-lazy-user-del", "no") as valkey:

        def used() -> int:
            return int(re.findall(r"used_memory:(\d+)", valkey.ask("INFO", "memory"))[0])

        _fill(valkey.url, route, bodies, env)
        before = used()
        valkey.ask("EVAL", _DELETE_MEMOS, 0)
        return before - used()
