"""A call that counts demand, and the receipt that makes it safe to repeat."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal, cast

import orjson
import zstandard

from mme.errors import ConflictError, InvalidInputError
from mme.online import Answers

#: In place of the receipt or the claim of a key that was used while the network had other shards.
MOVED: Final = b"moved"

_DIGEST_BYTES: Final = 16
_COMMIT_BYTES: Final = 6


class _Compressor(threading.local):
    """Making one is dear, and threads cannot share one."""

    def __init__(self) -> None:
        self.compress = zstandard.ZstdCompressor(level=1).compress


_COMPRESSOR: Final = _Compressor()


@dataclass(slots=True)
class Call:
    """Requests to decide or, with `counts`, hits to count."""

    stations: list[str]
    contents: list[str]
    times: list[float] | None = None
    counts: list[int] | None = None
    key: str | None = None
    batch: bool = False
    """A batch of one is not the same body as a single request."""
    digest: bytes = b""
    """Of the whole call's body, if it has a key."""
    command: Literal["preheat", "release", "sizes", "purge", "forget"] | None = None
    """What to do with the rows, if they are neither requests nor hits. The last three have no stations."""
    sizes: list[float | None] | None = None

    def seal(self) -> None:
        """Work out `digest`."""
        body = orjson.dumps((self.stations, self.contents, self.times, self.counts, self.batch))
        if self.command:
            body += orjson.dumps((self.command, self.sizes))
        self.digest = hashlib.sha256(body).digest()[:_DIGEST_BYTES]

    def part(self, rows: Sequence[int]) -> "Call":
        """The call that one shard gets: just those rows, under a key of its own."""
        return Call(
            self.stations and [self.stations[row] for row in rows],
            [self.contents[row] for row in rows],
            self.times and [self.times[row] for row in rows],
            self.counts and [self.counts[row] for row in rows],
            # A receipt can outlive the key's claim, and must not stand in the way of the next body.
            self.key and f"{self.digest.hex()}:{self.key}",
            self.batch,
            self.digest,
            self.command,
            self.sizes and [self.sizes[row] for row in rows],
        )

    def receipt(self, answers: Answers, commit: int) -> bytes:
        """The digest, the number of the commit that has the call, and the compressed answers."""
        return self.digest + commit.to_bytes(_COMMIT_BYTES) + _COMPRESSOR.compress(orjson.dumps(answers))

    def first_answers(self, receipt: bytes) -> Answers:
        """The answers in a receipt. Raises as `check_same_body` does."""
        check_same_body(receipt[:_DIGEST_BYTES], self.digest)
        start = _DIGEST_BYTES + (_COMMIT_BYTES if commit_of(receipt) else 0)
        return cast(Answers, orjson.loads(zstandard.decompress(receipt[start:])))


def commit_of(receipt: bytes) -> int:
    """The number of the commit that a receipt was written with. It is 0 for one of format 1, or `MOVED`."""
    number = receipt[_DIGEST_BYTES : _DIGEST_BYTES + _COMMIT_BYTES]
    return 0 if number.startswith(zstandard.FRAME_HEADER) else int.from_bytes(number)


def check_same_body(first: bytes, digest: bytes) -> None:
    """Raise `InvalidInputError` if a key's `first` digest differs, and `ConflictError` if it is `MOVED`."""
    if first == MOVED:
        raise ConflictError(
            "Idempotency-Key: this key was used before the network moved to this store, "
            "and its answer was not kept; nothing is counted again"
        )
    if first != digest:
        raise InvalidInputError("Idempotency-Key: this key has been used with another body")


def no_answers() -> Answers:
    """The answers to no requests."""
    return Answers(fetch_from=[], cache_at=[], fill_from=[], hit=[], caching_cost=[], attrition_cost=[])


def some_answers(answers: Answers, start: int, end: int) -> Answers:
    """The answers from row `start` up to `end`."""
    columns = cast(dict[str, list[object]], answers)
    return cast(Answers, {name: column[start:end] for name, column in columns.items()})


def merge_answers(parts: Sequence[Answers], rows: Sequence[Sequence[int]]) -> Answers:
    """The answers to a call that was split, where `rows` says which rows each part had."""
    order = [row for some in rows for row in some]
    places = sorted(range(len(order)), key=order.__getitem__)
    merged: dict[str, list[object]] = {name: [] for name in (parts[0] if parts else no_answers())}
    for name, column in merged.items():
        for part in cast(Sequence[dict[str, list[object]]], parts):
            column += part[name]
        merged[name] = column and [column[place] for place in places]
    return cast(Answers, merged)
