"""A call that changes a shard, and how its idempotency key is tied to its body."""

import binascii
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import orjson

from mme.errors import ConflictError, InvalidInputError
from mme.online.tables.id_column import END, IdColumn

#: In place of the receipt or the claim of a key that was used while the network had other shards.
MOVED: Final = b"moved"

#: Receipts and claims keep this much of a call's digest. Those of format 1 keep all of it.
KEPT_DIGEST_BYTES: Final = 6
DIGEST_BYTES: Final = 16
_PART_KEY_BYTES: Final = 9


@dataclass(slots=True)
class Call:
    """Requests to decide or, with `counts`, hits to count."""

    stations: Sequence[str]
    contents: Sequence[str]
    """Each of these two is a list, or an `IdColumn` of ids that need no escapes in JSON."""
    times: list[float] | None = None
    counts: list[int] | None = None
    key: str | None = None
    batch: bool = False
    """A batch of one is not the same body as a single request."""
    digest: bytes = b""
    """The hash of the whole call's body, if it has a key."""
    command: Literal["preheat", "release", "sizes", "purge", "forget"] | None = None
    """What to do with the rows, if they are neither requests nor hits. The last three have no stations."""
    sizes: list[float | None] | None = None

    def seal(self) -> None:
        """Work out `digest`."""
        body = orjson.dumps(
            (self.stations, self.contents, self.times, self.counts, self.batch), default=_column_as_json
        )
        if self.command:
            body += orjson.dumps((self.command, self.sizes))
        self.digest = hashlib.sha256(body).digest()[:DIGEST_BYTES]


def part_key(key: str, claim: bytes) -> str:
    """Return the key under which each shard keeps the receipt for its part of a call.

    It depends on the key's claim, and so on the body: a receipt can outlive the claim, and must not stand in
    the way of the next body under that key.
    """
    if len(claim) == DIGEST_BYTES:  # The call was first made in format 1.
        return f"{claim.hex()}:{key}"
    name = hashlib.sha256(claim + key.encode()).digest()[:_PART_KEY_BYTES]
    return binascii.b2a_base64(name, newline=False).decode()


def check_same_body(first: bytes, digest: bytes) -> None:
    """Check a call's digest against what was kept of the `first` one under its key.

    Raises `InvalidInputError` if they differ, and `ConflictError` if the first is `MOVED`.
    """
    if first == MOVED:
        raise ConflictError(
            "Idempotency-Key: this key was used before the network moved to this store, "
            "and its answer was not kept; nothing is counted again"
        )
    if not digest.startswith(first):
        raise InvalidInputError("Idempotency-Key: this key has been used with another body")


def _column_as_json(ids: IdColumn) -> orjson.Fragment:
    return orjson.Fragment(b'["%b"]' % ids.text[:-1].replace(END, b'","'))
