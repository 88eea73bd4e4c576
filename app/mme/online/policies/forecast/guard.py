"""The two rules that keep a worst-case guarantee, however wrong a forecast is.

No copy is bought before its potential reaches EARLIEST × f, and no potential is left above LATEST × f.
docs/policies.md has the proof.
"""

import math
from typing import Final

from mme._jit import lean
from mme.online.policies.algorithm1 import may_cache
from mme.online.tables.state import CEILING, NONE, State

EARLIEST: Final = 0.25
LATEST: Final = 2.0

_HIGHEST_LIMIT: Final = 0.99 * CEILING  # above every price, yet a potential can pass it


@lean
def most_overdue(s: State, content: int, row: int, i: int) -> tuple[int, float]:
    """The station whose potential is furthest above its limit, and that excess; or NONE and 0.

    Buying there is always allowed. Buying nothing is allowed only if there is no such station.
    """
    prices = s.contents[content].prices
    p, f, fraction = s.potentials[row], s.price[prices], s.fraction[prices]
    w, excess = NONE, 0.0
    for k in range(len(p)):
        if p[k] > f[k]:
            over = p[k] - min(LATEST * (f[k] + fraction[k]), _HIGHEST_LIMIT)
            if over > excess and may_cache(s, content, row, i, k):
                w, excess = k, over
    return w, excess


@lean
def allowed(potential: int, price: float, saving: int, excess: float) -> bool:
    """Whether a copy that saves the present request that much may be bought."""
    return potential - EARLIEST * price >= excess and saving >= excess


def guarantee(requests: int) -> float:
    """The greater of the factors on the optimum's caching cost and on its attrition cost."""
    log = math.log2(requests + 1)
    return max(LATEST * (log + (log + 1) / EARLIEST), (2 * log + 1) * (1 + 1 / EARLIEST))
