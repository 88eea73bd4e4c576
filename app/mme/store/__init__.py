"""Where state is kept: one protocol, in memory, in SQLite and in Valkey."""

from pathlib import Path

from mme.errors import StoreError
from mme.store.memory import MemoryStore
from mme.store.protocol import ABSENT, FORMAT, Memos, Store, Tail
from mme.store.sqlite import SqliteStore

__all__ = ["ABSENT", "FORMAT", "Memos", "Store", "Tail", "open_store"]


async def open_store(address: str) -> Store:
    """`memory`, or the path of a SQLite file."""
    if address == "memory":
        return MemoryStore()
    if "://" in address:
        raise StoreError(f"no store has the scheme {address.partition('://')[0]!r}")
    return SqliteStore(Path(address))
