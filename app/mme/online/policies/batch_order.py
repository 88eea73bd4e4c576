"""Decide a large batch one content after another, so that a content's tables are fetched or rebuilt once.

Each content's requests keep their order, so a policy that treats contents separately answers the same.
"""

from collections.abc import Callable
from typing import Final

import numpy as np

from mme._jit import compiled
from mme.model.values import Ints
from mme.online.tables.state import Decisions, Numbers, State

#: Sorting takes a step for every known content, which a batch much shorter than that cannot repay.
_CONTENTS_PER_REQUEST: Final = 4


def run_by_content(
    run: Callable[[State, Decisions], None], s: State, batch: Decisions, contents: int
) -> None:
    """Have `run` decide the batch, sorted if that pays. `contents` is how many the tables know."""
    if contents > _CONTENTS_PER_REQUEST * len(batch.content):
        run(s, batch)
        return
    place, station, content = _sort(batch.station, batch.content, contents)
    # The times stay as they came: only the clock reads them, and it keeps the first and the latest.
    run(s, batch._replace(station=station, content=content))
    for column in (batch.source, batch.cache_at, batch.fill_from, batch.hit):
        column[:] = column.take(place)


@compiled
def _sort(station: Numbers, content: Numbers, contents: int) -> tuple[Ints, Numbers, Numbers]:
    """A counting sort. Returns each request's new place, and the two columns in the new order."""
    counts = np.zeros(contents, np.int64)
    for each in content:
        counts[each] += 1
    free = np.cumsum(counts) - counts
    place = np.empty(len(content), np.int64)
    new_station, new_content = np.empty_like(station), np.empty_like(content)
    for v in range(len(content)):
        place[v] = free[content[v]]
        free[content[v]] += 1
        new_station[place[v]], new_content[place[v]] = station[v], content[v]
    return place, new_station, new_content
