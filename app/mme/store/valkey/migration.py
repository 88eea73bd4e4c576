"""The format's mark in a Valkey store, and the step from format 1 to format 2.

Format 2 reads the logs of format 1 as they are. The migration only keeps the older controllers out, because
they would misread newer records. They check the mark only at their start, so one that is already running is
stopped by a barrier in each log: a hash under the key that its scripts read as a string before they read or
append. Each of its calls then fails with WRONGTYPE, which it answers with a 503. It never finds a log
missing, which it would take for a deleted network.
"""

import logging
from typing import Final

from valkey.crc import key_slot

from mme.errors import StoreError
from mme.store.protocol import FORMAT
from mme.store.valkey import scripts
from mme.store.valkey.cluster import Cluster
from mme.store.valkey.keys import keys_of

_MARK_KEY: Final = b"mme:format"
_MIGRATING: Final = "2 (migrating)"
_CATALOG_OF_FORMAT_1: Final = "networks"

_log = logging.getLogger(__name__)


async def bring_up_to_date(cluster: Cluster, *, read_only: bool) -> None:
    """Mark a new store and migrate an older one, unless it is `read_only`.

    Every step can be repeated, so the next start finishes a migration that was cut off. Raises `StoreError`
    if the format is unknown, or if there is no store to read.
    """
    (found,) = await cluster.run(key_slot(_MARK_KEY), scripts.GET_MARK, [_MARK_KEY])
    mark = found.decode(errors="replace")
    if not read_only:
        if not mark:
            mark = await _swap_mark(cluster, mark, str(FORMAT))
        if mark == "1":
            mark = await _swap_mark(cluster, mark, _MIGRATING)
        if mark == _MIGRATING:
            await _raise_barriers(cluster)
            mark = await _swap_mark(cluster, mark, str(FORMAT))
            _log.info("the store was migrated", extra={"format": FORMAT})
    if not mark:
        raise StoreError("this Valkey holds no mme-cache store")
    if mark not in ("1", _MIGRATING, str(FORMAT)):
        raise StoreError(f"the store has format version {mark}, and this release reads up to {FORMAT}")


async def _swap_mark(cluster: Cluster, old: str, new: str) -> str:
    (mark,) = await cluster.run(key_slot(_MARK_KEY), scripts.SWAP_MARK, [_MARK_KEY], [old, new])
    return str(mark.decode(errors="replace"))


async def _raise_barriers(cluster: Cluster) -> None:
    # The catalogue comes first. Without it an older controller can neither create nor delete a network, so
    # the search below misses no log that matters.
    await _raise_barrier(cluster, keys_of(_CATALOG_OF_FORMAT_1).log[-1])
    async for heads in cluster.scan(b"mme:{*}:head"):
        for head in heads:
            prefix, _, rest = head.partition(b"}:")
            if rest == b"head":  # A memo's name can end like a head's.
                await _raise_barrier(cluster, prefix + b"}:turn")


async def _raise_barrier(cluster: Cluster, key: bytes) -> None:
    await cluster.run(key_slot(key), scripts.RAISE_BARRIER, [key])
