"""Hit ratios, origin traffic, fills and evictions, worked out from the answers to a trace."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from mme.formats import Trace

#: One for each request: the sum of those of the flags below that hold for its answer.
Outcomes = NDArray[np.uint8]

_HIT: Final = np.uint8(1)
_FROM_ORIGIN: Final = np.uint8(2)
_FROM_NEW_COPY: Final = np.uint8(4)
_FILL: Final = np.uint8(8)
_FILL_FROM_ORIGIN: Final = np.uint8(16)
_OUTCOMES: Final = np.arange(32, dtype=np.uint8)


class HitRatios(TypedDict):
    """The share that was at the station itself already, and the share that was anywhere in the network."""

    local: float
    anywhere: float


class Traffic(TypedDict):
    """What the requests moved. Traffic is in the unit of content sizes."""

    hit_ratio: HitRatios
    byte_hit_ratio: HitRatios
    origin_traffic: float
    """What the origin sent, to users and to new copies."""
    fills: int
    """How many copies were ordered."""
    fill_traffic: float
    evictions: int


def outcomes_of(
    hit: Any, source: Any, cache_at: Any, fill_from: Any, *, origin: object, nobody: object
) -> Any:
    """The outcome of one answer, or the outcomes of arrays of them.

    `origin` is how the origin is written in them, and `nobody` is the `cache_at` of an answer with no order.
    """
    return (
        _HIT * hit
        + _FROM_ORIGIN * (source == origin)
        + _FROM_NEW_COPY * (source == cache_at)
        + _FILL * (cache_at != nobody)
        + _FILL_FROM_ORIGIN * (fill_from == origin)
    )


def traffic_of(trace: Trace, outcomes: Outcomes, first_row: int, evictions: int) -> Traffic:
    """The traffic of the trace's requests from `first_row` on."""
    counted = outcomes[first_row:]
    requests = np.bincount(counted, minlength=len(_OUTCOMES))
    sizes = np.bincount(counted, trace.size[trace.content[first_row:]], len(_OUTCOMES))

    def have(flag: np.uint8) -> NDArray[np.bool_]:
        return (_OUTCOMES & flag).astype(np.bool_)

    # A request that is served by the copy that it ordered is a hit only if that fills from a neighbour.
    missed = have(_FROM_ORIGIN) | have(_FROM_NEW_COPY) & have(_FILL_FROM_ORIGIN)

    def ratios(amounts: NDArray[Any]) -> HitRatios:
        whole = amounts.sum() or 1
        local, anywhere = amounts[have(_HIT)].sum(), amounts[~missed].sum()
        return HitRatios(local=float(local / whole), anywhere=float(anywhere / whole))

    return Traffic(
        hit_ratio=ratios(requests),
        byte_hit_ratio=ratios(sizes),
        origin_traffic=float(sizes[have(_FROM_ORIGIN)].sum() + sizes[have(_FILL_FROM_ORIGIN)].sum()),
        fills=int(requests[have(_FILL)].sum()),
        fill_traffic=float(sizes[have(_FILL)].sum()),
        evictions=evictions,
    )
