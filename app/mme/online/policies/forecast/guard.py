"""The two rules that keep a worst-case guarantee, however wrong a forecast is.

No copy is bought before its potential reaches EARLIEST times its price, and no potential is left above LATEST
times its price. docs/forecast.md has the proof.
"""

import math
from typing import Final

from mme._jit import lean
from mme.online.policies.algorithm1 import may_cache
from mme.online.tables.state import CEILING, NONE, State

EARLIEST: Final = 0.25
LATEST: Final = 2.0

_HIGHEST_LIMIT: Final = 0.99 * CEILING  # This is above every price, yet a potential can pass it.


@lean
def most_overdue(s: State, content: int, row: int, i: int) -> tuple[int, float]:
    """Returns the station whose potential is furthest above its limit after a miss at i, and that excess.

    Buying there is always allowed. If no potential is above its limit, it returns NONE and 0, and only then
    is buying nothing allowed.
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
    """Whether a copy with that potential and price may be bought.

    `saving` is what it saves the present request, and `excess` comes from `most_overdue`.
    """
    return potential - EARLIEST * price >= excess and saving >= excess


def guarantee(requests: int) -> float:
    """Returns the worst ratio to the optimum for a content with that many requests.

    It is the greater of the proof's factors on the optimum's caching cost and on its attrition cost.
    """
    log = math.log2(requests + 1)
    return max(LATEST * (log + (log + 1) / EARLIEST), (2 * log + 1) * (1 + 1 / EARLIEST))
