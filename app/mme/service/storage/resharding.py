"""A network's contents, dealt out to another number of shards."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mme.service.live_network import shard_of
from mme.service.reports import join_bills
from mme.service.storage.shard_state import PAST_GROUPINGS, Ledger


def reshard(old: Sequence[Ledger], shards: int) -> list[Ledger]:
    """The old ledgers are at one revision, under a policy that keeps nothing across contents.

    Sums that belong to no one content go to the first shard: every report adds the shards up.
    """
    new = [Ledger.empty(old[0].topology, old[0].revision, cache_bytes=0) for _ in range(shards)]
    for ledger in old:
        _deal_tables(ledger, new)
        for content, charges in ledger.engine.carried["content"].items():
            new[shard_of(content, shards)].engine.carried["content"][content] = charges
    _deal_feeds(old, new)
    for ledger in new:
        ledger.engine.tables.disturbed = any(each.engine.tables.disturbed for each in old)
        ledger.closed = [{by: {} for by in PAST_GROUPINGS} for _ in old[0].closed]
    for source in old[0].engine.served():
        new[0].engine.tables.head[source] = sum(ledger.engine.served()[source] for ledger in old)
    for by in PAST_GROUPINGS:
        new[0].engine.carried[by] = join_bills([ledger.engine.carried[by] for ledger in old])
        for period, bills in enumerate(new[0].closed):
            bills[by] = join_bills([ledger.closed[period][by] for ledger in old])
    return new


def _deal_tables(old: Ledger, new: Sequence[Ledger]) -> None:
    source = old.engine.tables
    image, homes = source.image(), np.array([shard_of(content, len(new)) for content in source.ids], np.int32)
    for number, ledger in enumerate(new):
        tables, contents = ledger.engine.tables, np.flatnonzero(homes == number)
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
        tables.apply({"cells": cells} | clock | rest | ledger.engine.served())


def _deal_feeds(old: Sequence[Ledger], new: Sequence[Ledger]) -> None:
    """The orders of the period before, and then those of this one."""
    for earlier in (True, False):
        for station, feed in (item for ledger in old for item in ledger.feeds.items()):
            first, end = (feed.start, feed.period_start) if earlier else (feed.period_start, feed.end)
            for content, fill_from in feed.read(first, end - first):
                feeds = new[shard_of(content, len(new))].feeds
                feeds.add([(station, content, fill_from)])
                feeds[station].period_start += earlier
