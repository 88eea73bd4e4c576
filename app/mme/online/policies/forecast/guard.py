"""The rules that keep a worst-case guarantee, however wrong a forecast is, and its proof.

Write θ for EARLIEST and β for LATEST. Let v be the present request, W the sources before it, f the prices, p
the potentials with v counted, and e = max(0, maxₖ p(k) − β·f(k)) the *excess*.

- Buying nothing is allowed only if e = 0.
- Buying at w is allowed only if (a) p(w) − θ·f(w) ≥ e, and (b) d(W, v) − d(w, v) ≥ e.
- A copy that is billed as planned needs only (b), and one that is there before v needs neither.

The rules also apply after the period should have ended. There they can overrule Algorithm 1 only for a
content whose potential was left above its price before.

The proof follows the paper's lemmas. Write gₖ = [d(W, v) − d(k, v)]⁺ for what v adds to p(k), and
L = log₂(n+1), which is at least 1 + 1/2 + … + 1/n. Hits cost nothing, so only misses count.

1. After every request, p(k) ≤ β·f(k) for all k. If e = 0 this is clear, as no copy raises a potential.
   Otherwise, by induction, each k has p(k) − β·f(k) ≤ gₖ. So the station with the greatest excess meets (a)
   and (b), and some choice is allowed. Buying at w lowers p(k) by at least the lesser of gₖ and
   d(W, v) − d(w, v). By (b), both cover k's excess.
2. Attrition. Take a holder c of the optimum, whose requests cost it A in all. After j of them, the triangle
   inequality gives p(c) ≥ j·d(W, c) − 2A, so d(W, c) ≤ (β·f(c) + 2A) / j by step 1. Summing d(W, c) + d(c, v)
   over them, their attrition is at most L·(β·f(c) + 2A) + A.
3. Caching. Give v the credit d(W, v) − e, and let Φ be the sum of all requests' distances to W. Without a
   purchase Φ rises by d(W, v), which is the credit. With one it rises by d(W, v) − p(w). By (a) that is at
   most the credit less θ·f(w), and for a planned copy it is at most the credit, by (b). As Φ ≥ 0, θ times the
   caching cost that is not planned is at most the sum of the credits.
4. Credits. Since e ≥ p(c) − β·f(c), the first of c's requests has a credit of at most β·f(c) + d(c, v). Each
   later one has at most d(W, v), which step 2 bounds with j − 1 for j. The sum is at most
   β·f(c) + L·(β·f(c) + 2A) + A.

A request that the optimum sends to the origin pays no more than that here, and has no greater credit. Adding
up, the optimum's caching cost is multiplied by at most β·(L + (L + 1)/θ) = 10L + 8, and its attrition cost by
at most (2L + 1)·(1 + 1/θ) = 10L + 5.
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
