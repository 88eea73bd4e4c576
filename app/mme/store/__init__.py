"""Where state is kept: one protocol, in memory, in SQLite and in Valkey."""

import re
from pathlib import Path
from typing import Final

from mme.errors import StoreError
from mme.store.memory import MemoryStore
from mme.store.options import StoreOptions
from mme.store.protocol import ABSENT, FORMAT, Memos, Store, Tail
from mme.store.sqlite.store import SqliteStore

__all__ = ["ABSENT", "FORMAT", "Memos", "Store", "StoreOptions", "Tail", "open_store"]

_PLAIN: Final = StoreOptions()


async def open_store(address: str, options: StoreOptions = _PLAIN, *, read_only: bool = False) -> Store:
    """Open the store at an address: `memory`, the path of a SQLite file, or a Valkey URL.

    A store of an older format is migrated. With `read_only` it is read as it is; it must then exist, and a
    controller may be using it. Raises `StoreError`, with the cause, if the store cannot be used.
    """
    if re.match(r"(valkey|redis)s?:", address, re.IGNORECASE):
        from mme.store.valkey.store import ValkeyStore

        return await ValkeyStore.open(address, options, read_only=read_only)
    if "://" in address:
        raise StoreError(
            f"no store has the scheme {address.partition(':')[0]!r}; use valkey, valkeys, redis or rediss"
        )
    if options.acks or options.ca or options.cert:
        raise StoreError("--store-acks, --store-ca and --store-cert need a Valkey store")
    return MemoryStore() if address == "memory" else SqliteStore(Path(address), read_only=read_only)
