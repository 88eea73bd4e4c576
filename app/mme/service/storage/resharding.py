"""A network's contents, dealt out to another number of shards."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mme.model import Charges
from mme.online.tables import facts
from mme.service.bills.statement import PAST_GROUPINGS, Statement, join_bills
from mme.service.commit.call_splitting import shard_of
from mme.service.storage.shard_state import ShardState


def reshard(old: Sequence[ShardState], shards: int) -> list[ShardState]:
    """The old states are at one revision, under a policy that keeps nothing across contents.

    Sums that belong to no one content go to the first shard: every report adds the shards up.
    """
    new = [ShardState.empty(old[0].topology, old[0].revision, cache_bytes=0) for _ in range(shards)]
    for state in old:
        _deal_tables(state, new)
        for content, charges in state.engine.carried["content"].items():
            new[shard_of(content, shards)].engine.carried["content"][content] = charges
    _deal_feeds(old, new)
    for state in new:
        state.engine.tables.disturbed = any(each.engine.tables.disturbed for each in old)
        state.engine.period = old[0].engine.period
        state.closed_on_request = old[0].closed_on_request[:]
    first = new[0].engine
    for count in (*first.served(), *first.events()):
        first.tables.head[count] = sum(state.engine.tables.head[count] for state in old)
    first.forgotten = sum((state.engine.forgotten for state in old), Charges())
    for by in PAST_GROUPINGS:
        first.carried[by] = join_bills([state.engine.carried[by] for state in old])
    for period in old[0].unfiled:
        if all(period in state.unfiled for state in old):  # or else its bill has been filed
            whole = new[0].unfiled[period] = Statement.join([state.unfiled[period] for state in old])
            for state in new[1:]:
                state.unfiled[period] = dataclasses.replace(whole, accounts=[], served={})
    return new


def _deal_tables(old: ShardState, new: Sequence[ShardState]) -> None:
    source = old.engine.tables
    homes = np.array([shard_of(content, len(new)) for content in source.ids], np.int32)
    for number, state in enumerate(new):
        contents = np.flatnonzero(homes == number).astype(np.int32)
        cells = np.flatnonzero(homes[source.cells["content"]] == number).astype(np.int32)
        facts.merge(state.engine.tables, facts.extract(source, contents, cells))


def _deal_feeds(old: Sequence[ShardState], new: Sequence[ShardState]) -> None:
    """The orders before each feed's checkpoint, and then those since."""
    for earlier in (True, False):
        for station, feed in (item for state in old for item in state.feeds.items()):
            first, end = (feed.start, feed.checkpoint) if earlier else (feed.checkpoint, feed.end)
            for action, content, fill_from in feed.read(first, end - first):
                new[shard_of(content, len(new))].feeds.add([(action, station, content, fill_from)])
        for feed in (feed for state in new for feed in state.feeds.values() if earlier):
            feed.checkpoint = feed.end
            feed.empty_at_checkpoint = False
