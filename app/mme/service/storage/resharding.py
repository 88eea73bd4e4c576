"""A network's contents, dealt out to another number of shards."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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
    image, homes = source.image(), np.array([shard_of(content, len(new)) for content in source.ids], np.int32)
    for number, state in enumerate(new):
        tables, contents = state.engine.tables, np.flatnonzero(homes == number)
        renumbered = np.zeros(len(homes), np.int32)
        renumbered[contents] = tables.numbers([source.ids[content] for content in contents.tolist()])
        registered = contents[source.state.contents["terms"][contents] != 0]
        tables.set_terms(renumbered[registered], [source.terms(content) for content in registered.tolist()])
        tables.state.notes[renumbered[contents]] = source.state.notes[contents]
        kept = homes[image["cells"]["content"]] == number
        cells: dict[str, Any] = {name: column[kept] for name, column in image["cells"].items()}
        cells["content"] = renumbered[cells["content"]]
        cells["number"] = len(tables.cells) + np.arange(len(cells["content"]))
        clock = {
            "start": np.fmin(tables.head["start"], image["start"]),
            "now": max(tables.head["now"], image["now"]),
        }
        rest = {"ids": [], "down": image["down"], "disturbed": False}
        tables.apply({"cells": cells} | clock | rest | state.engine.served())


def _deal_feeds(old: Sequence[ShardState], new: Sequence[ShardState]) -> None:
    """The orders of the period before, and then those of this one."""
    for earlier in (True, False):
        for station, feed in (item for state in old for item in state.feeds.items()):
            first, end = (feed.start, feed.period_start) if earlier else (feed.period_start, feed.end)
            for content, fill_from in feed.read(first, end - first):
                feeds = new[shard_of(content, len(new))].feeds
                feeds.add([(station, content, fill_from)])
                feeds[station].period_start += earlier
