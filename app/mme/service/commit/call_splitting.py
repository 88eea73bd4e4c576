"""Sends each row of a call to the shard that has its content, and puts the answers together again."""

import asyncio
import itertools
import zlib
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from typing import Any, Final, NamedTuple, TypeVar, cast

import numpy as np

from mme.errors import ConflictError, InvalidInputError, NotFoundError, UnavailableError
from mme.model.values import Ints
from mme.online import Answers
from mme.online.answers import Decided, join_decided, no_answers
from mme.online.tables.id_column import IdColumn
from mme.service.commit.group_commit import GroupCommit, Result
from mme.service.commit.idempotency import Call
from mme.service.commit.key_claims import KeyClaims
from mme.service.commit.shard import Shard
from mme.service.commit.shard_batching import ShardBatching
from mme.service.context import Context
from mme.service.network_config import NetworkConfig
from mme.service.storage.log_names import claims_log

_T = TypeVar("_T")
# A wave's shards start a few at a time, so that the store commits the first while the others are decided.
# Sending their records takes this many turns of the event loop.
_SHARDS_AT_ONCE: Final = 6
_TURNS_TO_SEND: Final = 4
_FIRST_ROW: Final = np.zeros(1, np.int64)


class Split(NamedTuple):
    """The rows of a call by shard. Within a shard, they keep their order."""

    shards: list[int]
    """Those that get any rows."""
    rows: Ints
    bounds: list[int]
    """Where each of those shards' rows start in `rows`, and where the last one's end."""

    def deal(self, column: Sequence[_T] | None) -> list[Any]:
        """Return each shard's part of a column. One that is empty or None is the same for all."""
        if not column or len(self.shards) == 1:
            return [column] * len(self.shards)
        if isinstance(column, IdColumn):
            return column.deal(self.rows, self.bounds)
        ordered = [column[row] for row in self.rows.tolist()]
        return [ordered[start:end] for start, end in itertools.pairwise(self.bounds)]


def shard_of(content: str, shards: int) -> int:
    """Return the number of the shard that a content lives in."""
    return zlib.crc32(content.encode()) % shards


def split_by_shard(contents: Sequence[str], shards: int) -> Split:
    """Sort rows by the shard that `shard_of` gives for their content."""
    if len(contents) == 1:
        return Split([shard_of(contents[0], shards)], _FIRST_ROW, [0, 1])
    homes = (IdColumn.of(contents).checksums() % shards).astype(np.uint8)
    counts = np.bincount(homes)
    (used,) = counts.nonzero()
    return Split(used.tolist(), homes.argsort(kind="stable"), [0, *counts[used].cumsum().tolist()])


class CallSplitter:
    """The way from a network's calls to its shards.

    No transaction spans shards. So what is wrong with a call is refused before any part is applied, and each
    part keeps a receipt of its own. A retry then does just what is missing.
    """

    def __init__(self, context: Context, config: NetworkConfig, shards: Sequence[Shard]) -> None:
        self._config = config
        self._shards = shards
        self._queues = [
            GroupCommit(context, config, shard, lag=number // _SHARDS_AT_ONCE * _TURNS_TO_SEND)
            for number, shard in enumerate(shards)
        ]
        self._claims = KeyClaims(context, claims_log(config.uid))
        self._batching = ShardBatching()

    async def submit(self, call: Call) -> Answers:
        """Return the call's answers once they are durable, or raise its error."""
        if len(self._queues) == 1:
            return _as_lists(await self._queues[0].submit(call))
        return _as_lists(await self._submit_parts(call))

    async def _submit_parts(self, call: Call) -> Result:
        key = call.key
        split = split_by_shard(call.contents, len(self._shards))
        try:
            await self._check_stations(call, split)
            if call.command == "preheat" and len(split.shards) > 1:
                await self._check_preheat(_parts(call, split, None))
        except InvalidInputError:
            # A refused call claims nothing. It passes only as the repeat of one that was not refused.
            if key is None or not await self._claims.is_claimed(key, call.digest):
                raise
        claim = None if key is None else await self._claims.claim(key, call.digest)
        parts = _parts(call, split, claim and claim.part_key)
        try:
            async with self._batching.join():
                answers = [self._queues[number].submit(part) for number, part in parts.items()]
                return await answers[0] if len(answers) == 1 else _merge(await all_parts(answers), split)
        except (InvalidInputError, NotFoundError):
            if key and claim and claim.is_new:
                await self._claims.release(key)
            raise

    async def _check_stations(self, call: Call, split: Split) -> None:
        # A call for one shard needs no fresh configuration: the shard's version check stands in for it.
        if len(split.shards) == 1 and self._config.now.added.keys() >= set(call.stations):
            return
        await self._config.sync()
        (await self._config.topology()).stations.numbers(call.stations)

    async def _check_preheat(self, parts: Mapping[int, Call]) -> None:
        for number, part in parts.items():
            async with self._shards[number].reading() as state:
                state.engine.check_preheat(part.stations, part.contents)


async def all_done(calls: Iterable[Awaitable[_T]]) -> list[_T]:
    """Run the calls together and return their results. The first failure is raised once all have ended."""
    return _values(await asyncio.gather(*calls, return_exceptions=True))


async def all_parts(calls: Iterable[Awaitable[_T]]) -> list[_T]:
    """Like `all_done`, for the parts of one change.

    A 4xx tells the caller that nothing changed. So if only some shards refuse their part, this raises
    `UnavailableError`.
    """
    results = await asyncio.gather(*calls, return_exceptions=True)
    refusals = [result for result in results if isinstance(result, (InvalidInputError, ConflictError))]
    if 0 < len(refusals) < len(results):
        raise UnavailableError(
            f"the call was applied only in part, as a shard refused its rows: {refusals[0]}"
        )
    return _values(results)


def _values(results: Sequence[_T | BaseException]) -> list[_T]:
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return cast(list[_T], results)


def _parts(call: Call, split: Split, key: str | None) -> dict[int, Call]:
    """The call that each shard gets: just its own rows, under the key of the parts."""
    columns = map(split.deal, (call.stations, call.contents, call.times, call.counts, call.sizes))
    return {
        number: Call(stations, contents, times, counts, key, call.batch, call.digest, call.command, sizes)
        for number, stations, contents, times, counts, sizes in zip(split.shards, *columns, strict=True)
    }


def _merge(parts: Sequence[Result], split: Split) -> Result:
    """The answers of the parts, in the order of the call's rows."""
    decided = [part for part in parts if isinstance(part, Decided)]
    if len(decided) == len(parts) and len({id(part.names) for part in decided}) == 1:
        return join_decided(decided, split.rows)
    # These are repeats, hits or commands, or the topology has changed between two parts.
    columns = cast(list[dict[str, list[Any]]], list(map(_as_lists, parts)) or [no_answers()])
    places = split.rows.argsort().tolist()
    merged = {name: [value for part in columns for value in part[name]] for name in columns[0]}
    return cast(Answers, {name: column and [column[p] for p in places] for name, column in merged.items()})


def _as_lists(result: Result) -> Answers:
    return result.answers() if isinstance(result, Decided) else result
