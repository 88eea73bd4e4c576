"""The adversary of the paper's lower bound, with m = H, D = 1 and f = H.

Requests walk from the root of a binary tree to a random leaf, H times as many at each step. Only the leaves
can cache, so a policy either pays about H in attrition for a step, or buys a copy that the walk may leave.
"""

from typing import Final

import numpy as np
from numpy.random import Generator

from mme.errors import InvalidInputError
from mme.formats import Trace
from mme.model import Link, Network, Station

__all__ = ["adversary_network", "adversary_trace"]

# With m = 1 the links would not shrink, and the next height takes 436 million requests.
_LOWEST, _HIGHEST = 2, 8
_CONTENT: Final = "c1"


def adversary_network(height: int) -> Network:
    """Station `s1` is the root, and the children of `s{i}` are `s{2i}` and `s{2i + 1}`.

    A link from depth h costs 1 / H^h. The proof has no origin, so it costs more than a copy anywhere does:
    f plus the tree's diameter.
    """
    _check(height)
    steps = [1 / height**depth for depth in range(height)]
    origin_cost, first_leaf = height + 2 * sum(steps), 2**height
    stations = (
        Station(id=f"s{i}", caching_cost=height if i >= first_leaf else None, origin_cost=origin_cost)
        for i in range(1, 2 * first_leaf)
    )
    links = (
        Link(source=f"s{i // 2}", target=f"s{i}", cost=steps[(i // 2).bit_length() - 1])
        for i in range(2, 2 * first_leaf)
    )
    return Network(stations=tuple(stations), links=tuple(links))


def adversary_trace(height: int, seed: int | Generator = 0) -> Trace:
    """Phase h, from 0 to H, is H^h requests at the walk's station of depth h. They come one a second."""
    _check(height)
    leaf = np.random.default_rng(seed).integers(2**height, 2 ** (height + 1))
    depths = np.arange(height + 1)
    station = np.repeat(((leaf >> (height - depths)) - 1).astype(np.int32), height**depths)
    time = np.arange(len(station), dtype=np.float64)
    return Trace(station, np.zeros_like(station), time, [_CONTENT], np.ones(1))


def _check(height: int) -> None:
    if not _LOWEST <= height <= _HIGHEST:
        raise InvalidInputError(f"height must be from {_LOWEST} to {_HIGHEST}, not {height}")
