"""Faults of a real SQLite file and a real Valkey cluster. Each lasts for the length of a `with` block."""

import contextlib
import functools
import itertools
import random
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Final

from benchmarks.support.valkey_servers import Valkey
from mme.errors import UnavailableError
from mme.store import Store
from mme.store.valkey.scripts import COMMANDS

Fault = Callable[[random.Random], contextlib.AbstractContextManager[object]]

_WRITES: Final = frozenset({"append", "compact", "delete", "delete_group", "put_memos", "add_memos"})
#: Patterns for the names of logs, as both SQLite's GLOB and Valkey's KEYS read them.
_LOGS: Final = ("networks", "*/config", "*/0", "*/[1-5]", "*/bills/*")
_RENAME_ALL: Final = """#!lua flags=allow-cross-slot-keys
for _, key in ipairs(redis.call('KEYS', ARGV[1])) do
  redis.call('RENAME', key, ARGV[3] .. string.sub(key, #ARGV[2] + 1))
end
"""
_REMOVE_ALL: Final = """#!lua flags=allow-cross-slot-keys
for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end
"""


class LossyLine:
    """Stands between controllers and their store, and can lose a write or the reply to one."""

    def __init__(self) -> None:
        self._writes_to_go = 0
        self._reaches_store = False

    def to(self, store: Store) -> Any:
        """The store as it is seen through this line."""
        line = self

        class Through:
            def __getattr__(self, name: str) -> Any:
                method = getattr(store, name)
                return functools.partial(line._write, method) if name in _WRITES else method

        return Through()

    @contextlib.contextmanager
    def loss(self, draw: random.Random) -> Iterator[None]:
        """One of the next writes fails, mostly after it has been made."""
        self._writes_to_go = draw.choice((1, 1, 2, 3, 5, 19))
        self._reaches_store = draw.random() < 0.75
        yield
        self._writes_to_go = 0

    async def _write(self, method: Any, *arguments: Any, **options: Any) -> Any:
        self._writes_to_go -= 1
        if self._writes_to_go:
            return await method(*arguments, **options)
        if self._reaches_store:
            await method(*arguments, **options)
        raise UnavailableError("the connection was lost")


def sqlite_faults(path: Path) -> dict[str, Fault]:
    """The faults of a file that a controller has open, by name. They are made through a second connection."""

    def run(script: str) -> list[Any]:
        with contextlib.closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as db:
            db.executescript(f"BEGIN IMMEDIATE; {script}; COMMIT")
            return db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()

    tables = [name for (name,) in run("SELECT 1")]

    @contextlib.contextmanager
    def failing(events: Sequence[str]) -> Iterator[None]:
        # Unlike a constraint, an overflow is an error that the store cannot take for a refused append.
        fail = "SELECT abs(-9223372036854775807 - 1)"
        run(";".join(f"CREATE TRIGGER fault{n} BEFORE {on} BEGIN {fail}; END" for n, on in enumerate(events)))
        yield
        run(";".join(f"DROP TRIGGER fault{n}" for n in range(len(events))))

    @contextlib.contextmanager
    def away(draw: random.Random) -> Iterator[None]:
        run(
            f"UPDATE changes SET log = 'away ' || log WHERE log GLOB '{(pattern := draw.choice(_LOGS))}';"
            f"UPDATE images SET log = 'away ' || log WHERE log GLOB '{pattern}'"
        )
        yield
        run(
            ";".join(
                f"UPDATE OR REPLACE {t} SET log = substr(log, 6) WHERE log GLOB 'away *'"
                for t in ("changes", "images")
            )
        )

    return {
        "a statement fails": lambda draw: failing(
            [f"{draw.choice(('INSERT', 'DELETE'))} ON {draw.choice(tables)}"]
        ),
        "logs are away": away,
        "the store is full": lambda _: failing([f"INSERT ON {table}" for table in tables]),
    }


def valkey_faults(servers: Sequence[Valkey]) -> dict[str, Fault]:
    """The faults of a cluster's primaries, by name."""
    commands = itertools.cycle(COMMANDS)

    @contextlib.contextmanager
    def failing(_: random.Random) -> Iterator[None]:
        command = next(commands)
        for server in servers:
            server.ask("ACL", "SETUSER", "default", f"-{command}")
        yield
        for server in servers:
            server.ask("ACL", "SETUSER", "default", "+@all")

    @contextlib.contextmanager
    def away(some: Sequence[Valkey], pattern: str, *, empty: bool) -> Iterator[None]:
        """An `empty` server loses what was written to it meanwhile, as it does in a restart."""
        for server in some:
            server.ask("EVAL", _RENAME_ALL, 0, pattern, "mme:", "away:")
        yield
        for server in some:
            if empty:
                server.ask("EVAL", _REMOVE_ALL, 0, pattern)
            server.ask("EVAL", _RENAME_ALL, 0, "away:*", "away:", "mme:")

    @contextlib.contextmanager
    def full(draw: random.Random) -> Iterator[None]:
        some = draw.sample(servers, draw.randint(1, len(servers)))
        for server in some:
            server.ask("CONFIG", "SET", "maxmemory", 1)
        yield
        for server in some:
            server.ask("CONFIG", "SET", "maxmemory", 0)

    return {
        "a script fails": failing,
        "logs are away": lambda draw: away(servers, f"mme:{{{draw.choice(_LOGS)}#*", empty=False),
        "a server is empty": lambda draw: away([draw.choice(servers)], "mme:{*", empty=True),
        "the store is full": full,
    }
