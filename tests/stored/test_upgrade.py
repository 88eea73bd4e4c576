"""The upgrade from format 1, against the real release: it is taken from git, and runs beside this version."""

import asyncio
import contextlib
import gzip
import itertools
import os
import signal
import sqlite3
import subprocess
import sys

import httpx
import pytest

from benchmarks.support.release import unpack_release
from benchmarks.support.valkey_servers import start_cluster, start_valkey
from mme.errors import StoreError, UnavailableError
from mme.store import open_store
from mme.store.valkey.cluster import Cluster
from mme_loadgen.processes import start_controller
from tests.stored.test_formats import HERE, TRAFFIC, mme, narrowed
from tests.waiting import wait_until

NET = "/v1/networks/n"
SINGLE = {"station": "a", "content": "single"}
KEYED = [
    (f"{NET}/requests", SINGLE, "single"),
    (f"{NET}/requests/batch", TRAFFIC, "batch"),
    (f"{NET}/hits", {"station": ["b"], "content": ["c/4"], "count": [7]}, "hits"),
]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The environment in which `python -m mme` is the release."""
    return unpack_release(tmp_path_factory.mktemp("release")) or pytest.skip(
        "git's history lacks the release"
    )


def run_release(release, *arguments):
    command = [sys.executable, "-m", "mme", *map(str, arguments)]
    return subprocess.run(command, env=os.environ | release, capture_output=True, text=True, timeout=120)


def keyed_calls(url):
    replies = [
        httpx.post(url + path, json=body, headers={"Idempotency-Key": key}, timeout=60)
        for path, body, key in KEYED
    ]
    return [reply.raise_for_status().json() for reply in replies]


def views(url):
    paths = ("", "/costs?by=station", "/periods", "/contents")
    return [httpx.get(url + NET + path, timeout=60).raise_for_status().json() for path in paths]


def use(url, example):
    """Give a network a closed period and receipts. Returns the answers, and what it then reads as."""
    httpx.put(url + NET, json=example.model_dump(), timeout=60).raise_for_status()
    httpx.post(f"{url}{NET}/requests/batch", json=TRAFFIC, timeout=60).raise_for_status()
    httpx.post(f"{url}{NET}/periods", timeout=60).raise_for_status()
    return keyed_calls(url), views(url)


def check_same(url, answers, seen):
    assert keyed_calls(url) == answers
    assert narrowed(views(url), seen) == seen
    other_body = httpx.post(f"{url}{NET}/requests", json=SINGLE, headers={"Idempotency-Key": "batch"})
    assert other_body.status_code == 422


def logs(servers):
    return {
        key: server.ask("HGETALL", key) if key.endswith("head") else server.ask("LLEN", key)
        for server in servers
        for part in ("head", "image", "records")
        for key in server.ask("KEYS", f"*}}:{part}")
    }


@pytest.mark.walkthrough
def test_a_running_release_refuses_a_migrated_valkey_and_harms_nothing(release, example, tmp_path):
    with start_cluster() as shards, contextlib.ExitStack() as running:
        servers = [primary for (primary,) in shards]
        store = "--store", servers[0].url
        old = running.enter_context(start_controller(*store, env=release))
        answers, seen = use(old.url, example)
        mme("export", tmp_path / "before.mme", *store)
        assert views(old.url) == seen  # An export migrates nothing.

        assert cut_off_migrations(servers[0].url) > 20
        before = logs(servers)
        calls = [
            ("POST", f"{NET}/requests/batch", TRAFFIC),
            *(("POST", f"{NET}/requests", SINGLE | {"content": f"c{n}"}) for n in range(40)),
            ("POST", f"{NET}/periods", None),
            ("GET", f"{NET}/costs", None),
            ("DELETE", NET, None),
            ("PUT", "/v1/networks/other", example.model_dump()),
        ]
        with httpx.Client(base_url=old.url, timeout=60) as http:
            assert {http.request(method, path, json=body).status_code for method, path, body in calls} == {
                503
            }
        wait_until(lambda: "upkeep failed" in old.log())
        assert logs(servers) == before
        assert "has format version 2" in run_release(release, "serve", "--port", 0, *store).stderr

        check_same(running.enter_context(start_controller(*store)).url, answers, seen)
    with start_valkey() as empty:
        mme("import", tmp_path / "before.mme", "--store", empty.url)
        with start_controller("--store", empty.url) as restored:
            check_same(restored.url, answers, seen)


def cut_off_migrations(url):
    """Cut the migration off after each of its calls in turn, until it gets through. Returns their number."""
    run = Cluster.run

    async def attempt(calls_left):
        async def run_or_die(*arguments):
            if next(calls_left, None) is None:
                raise UnavailableError("killed")
            return await run(*arguments)

        with pytest.MonkeyPatch.context() as patch, contextlib.suppress(StoreError):
            patch.setattr(Cluster, "run", run_or_die)
            await (await open_store(url)).close()
            return True

    return next(calls for calls in itertools.count() if asyncio.run(attempt(iter(range(calls)))))


@pytest.mark.walkthrough
def test_a_file_of_the_release_keeps_its_receipts_and_is_then_refused_by_it(release, example, tmp_path):
    store = "--store", str(tmp_path / "mme.db")
    with start_controller(*store, env=release) as old:
        answers, seen = use(old.url, example)
        mme("export", tmp_path / "before.mme", *store)
        old.kill()
    with start_controller(*store) as new:
        check_same(new.url, answers, seen)
    before = (tmp_path / "mme.db").read_bytes()
    assert "has format version 2" in run_release(release, "serve", "--port", 0, *store).stderr
    assert (tmp_path / "mme.db").read_bytes() == before
    assert (
        "has format version 2"
        in run_release(release, "import", tmp_path / "before.mme", "--store", "memory").stderr
    )


KILLED_MIGRATION = """
import itertools, os, pathlib, signal, sqlite3, sys
from mme.store.sqlite.file import open_file

def connect(*arguments, connect=sqlite3.connect, **options):
    db = connect(*arguments, **options)
    db.set_trace_callback(lambda _: next(statements) == number and os.kill(os.getpid(), signal.SIGKILL))
    return db

sqlite3.connect = connect
for path in sys.argv[1:]:
    number, statements = int(pathlib.Path(path).stem), itertools.count()
    if not os.fork():
        with open_file(pathlib.Path(path), read_only=False):
            os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def test_a_files_migration_survives_kill_9_at_each_statement(tmp_path):
    paths = [tmp_path / f"{number}.db" for number in range(40)]
    paths[0].write_bytes(gzip.decompress((HERE / "1.db.gz").read_bytes()))
    with contextlib.closing(sqlite3.connect(paths[0])) as db, db:
        db.execute("INSERT INTO memos VALUES ('uid/0', 'key', 1e12, x'01')")
        names = [name for (name,) in db.execute("SELECT DISTINCT log FROM records")]
    for path in paths[1:]:
        path.write_bytes(paths[0].read_bytes())

    async def contents(path, read_only):
        store = await open_store(str(path), read_only=read_only)
        found = [await store.read(name) for name in names], await store.get_memos("uid/0", ["key"])
        await store.close()
        return found

    expected = asyncio.run(contents(paths[0], read_only=True))
    assert (all(tail.records for tail in expected[0]), expected[1]) == (True, {"key": b"\x01"})
    ends = subprocess.check_output([sys.executable, "-c", KILLED_MIGRATION, *paths]).split()
    assert (ends.count(b"%d" % -signal.SIGKILL) > 20, ends[-1]) == (True, b"0")
    for path in paths:
        assert asyncio.run(contents(path, read_only=False)) == expected
