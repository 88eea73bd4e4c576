"""The names of a log's keys in Valkey, and the slot that they share."""

import functools
import itertools
import re
import zlib
from collections.abc import Iterable
from typing import Final, NamedTuple

from valkey.crc import VALKEY_CLUSTER_HASH_SLOTS, key_slot

#: The SDK's `Mme-Route` header is a content's shard, so this number is part of the API.
SHARDS: Final = 16

#: In the order in which the scripts take them. The barrier has the name that the turn had in format 1.
_LOG_KEYS: Final = (b"head", b"image", b"records", b"writer", b"next", b"turn")


class Keys(NamedTuple):
    """The keys of one log. `scripts.py` says what each holds."""

    slot: int
    log: tuple[bytes, ...]
    scratch: bytes
    memo_prefix: bytes

    def memos(self, names: Iterable[str]) -> list[bytes]:
        """Return the keys of the memos with those names."""
        return [self.memo_prefix + name.encode() for name in names]


@functools.lru_cache(4096)
def keys_of(log: str) -> Keys:
    """Return the keys of the log with that name.

    The logs NAME/0 to NAME/15 each lie in a different sixteenth of the slots. If their slots were left to
    chance, one primary of three would often get twice as many of them as another.
    """
    family, _, number = log.rpartition("/")
    band = (zlib.crc32(family.encode()) + int(number)) % SHARDS if number.isdecimal() else None
    for salt in itertools.count():
        prefix = f"mme:{{{log}#{salt}}}:".encode()
        if band is None or key_slot(prefix) * SHARDS // VALKEY_CLUSTER_HASH_SLOTS == band:
            break
    log_keys = tuple(prefix + name for name in _LOG_KEYS)
    return Keys(key_slot(prefix), log_keys, prefix + b"scratch", prefix + b"memo:")


def starting_with(prefix: bytes) -> bytes:
    """Return the pattern with which SCAN finds the keys that have this prefix."""
    return re.sub(rb"[\\*?\[\]]", rb"\\\g<0>", prefix) + b"*"
