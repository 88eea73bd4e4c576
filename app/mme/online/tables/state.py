"""The arrays that kernels work on. Stations are numbered 0 to K − 1, and the origin is number K."""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mme.model.values import Floats, Ints

#: No station, no cell, no row.
NONE: Final = -1
#: Potentials stop growing here. That is above every price, so it changes no decision.
CEILING: Final = 2**61
#: The price at a station that cannot cache.
NEVER: Final = 2**62
#: A cell's attrition is `high` × CARRY + `low` units, because 64 bits would overflow.
CARRY: Final = 2**62

Numbers = NDArray[np.int32]
Records = NDArray[Any]

#: What one station did with one content. It exists once the station has asked or been told to cache.
CELL: Final = np.dtype(
    [
        ("content", "i4"),
        ("station", "i4"),
        ("misses", "i8"),  # the paper's table
        ("demand", "i8"),  # misses and hits
        ("low", "i8"),
        ("high", "i4"),
        ("copies", "i4"),  # bought; more than one after a purge or a wipe
        ("holds", "?"),
        ("next", "i4"),  # the content's next cell
    ],
    align=True,
)
CONTENT: Final = np.dtype(
    [
        ("cell", "i4"),  # the first of its cells
        ("row", "i4"),  # in the dense tables, while it has one
        ("terms", "i4"),
        ("prices", "i4"),  # its row in `price` and `fraction`
        ("key", "u4"),  # a hash of its id, for randomised policies
        ("log_size", "f4"),  # for forecasts; bills use the exact size in its terms
    ]
)
ROW: Final = np.dtype(
    [
        ("content", "i4"),
        ("credit", "i4"),  # against eviction
        ("slack", "i8"),  # at most the least f(k) − p(k); negative if that is not known
    ]
)
PLACE: Final = np.dtype([("source", "i4"), ("cell", "i4")])
HEAD: Final = np.dtype(
    [
        ("cells", "i8"),  # in use
        ("rows", "i8"),  # in use
        ("hand", "i8"),  # the next row to consider for eviction
        ("saved", "i8"),  # entries in the undo log; NONE outside a transaction
        ("local", "i8"),  # requests served by the station itself,
        ("neighbour", "i8"),  # by another station,
        ("origin", "i8"),  # and by the origin
        ("start", "f8"),  # the time of the period's first request; NaN before it
        ("now", "f8"),  # the latest time seen
        ("horizon", "f8"),  # period_seconds, or 0
        ("seed", "u8"),
        ("variant", "i8"),  # which policy, of those that share a kernel
    ]
)


class State(NamedTuple):
    distance: Ints
    """[K, K + 1]: T, in units. Between stations it is symmetric."""
    to_origin: Ints
    """[K]: the last column of `distance`, laid out for scanning."""
    up: NDArray[np.bool_]
    price: Ints
    """[prices, K]: f over the attrition weight, in whole units, rounded down."""
    fraction: Floats
    """[prices, K]: what was rounded away, in [0, 1). It compares as the exact value does."""

    head: Records
    contents: Records
    cells: Records
    notes: Floats
    """[contents, Kernel.notes]: what a policy remembers about each content. Durable; zeros at first."""
    shared: Floats
    """[Kernel.shared]: what a policy remembers across contents. Durable; zeros at first."""
    scratch: Floats
    """[K]: working space for a policy, within one decision."""

    # The dense tables: a bounded cache of K-wide rows, all of which can be rebuilt from the cells.
    rows: Records
    potentials: Ints
    """[rows, K]: p over the attrition weight, in units."""
    places: Records
    """[rows, K]: where each station fetches from, and its cell."""

    # The undo log: each cell that the open transaction changed, and what it was before.
    touched: Numbers
    before: Records


class Decisions(NamedTuple):
    """Requests and their answers, by number. A kernel reads the first three columns and fills the rest."""

    station: Numbers
    content: Numbers
    time: Floats
    source: Numbers
    cache_at: Numbers
    fill_from: Numbers
    hit: NDArray[np.bool_]
