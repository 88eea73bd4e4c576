"""A network's contents, dealt out to another number of shards."""

from collections.abc import Sequence

import numpy as np

from mme.online.tables import facts
from mme.service.live_network import shard_of
from mme.service.reports import join_bills
from mme.service.storage.shard_state import PAST_GROUPINGS, ShardState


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
        state.closed = [{by: {} for by in PAST_GROUPINGS} for _ in old[0].closed]
    for source in old[0].engine.served():
        new[0].engine.tables.head[source] = sum(state.engine.served()[source] for state in old)
    for by in PAST_GROUPINGS:
        new[0].engine.carried[by] = join_bills([state.engine.carried[by] for state in old])
        for period, bills in enumerate(new[0].closed):
            bills[by] = join_bills([state.closed[period][by] for state in old])
    return new


def _deal_tables(old: ShardState, new: Sequence[ShardState]) -> None:
    source = old.engine.tables
    homes = np.array([shard_of(content, len(new)) for content in source.ids], np.int32)
    for number, state in enumerate(new):
        contents = np.flatnonzero(homes == number).astype(np.int32)
        cells = np.flatnonzero(homes[source.cells["content"]] == number).astype(np.int32)
        facts.merge(state.engine.tables, facts.extract(source, contents, cells))


def _deal_feeds(old: Sequence[ShardState], new: Sequence[ShardState]) -> None:
    """The orders of the period before, and then those of this one."""
    for earlier in (True, False):
        for station, feed in (item for state in old for item in state.feeds.items()):
            first, end = (feed.start, feed.period_start) if earlier else (feed.period_start, feed.end)
            for content, fill_from in feed.read(first, end - first):
                feeds = new[shard_of(content, len(new))].feeds
                feeds.add([(station, content, fill_from)])
                feeds[station].period_start += earlier
