"""Bounds, reduced-cost fixing and a depth-first search, which settle most contents without HiGHS."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from mme.model.values import Floats
from mme.offline.search.incumbent import Incumbent
from mme.offline.search.kernels.core import Core, Flags, narrow
from mme.offline.search.kernels.local_search import Workspace, add_spares, descend
from mme.offline.search.kernels.relaxation import FIRST_STEP, ascend

# The Python code of one round takes about as long as a kernel needs to visit this many arcs.
_OVERHEAD: Final = 20_000


@dataclass(frozen=True)
class _Effort:
    """A node is split after `patience` rounds in a row that each close under `progress` of its gap."""

    steps: int
    progress: float
    patience: int


_AT_ROOT: Final = _Effort(steps=100, progress=0.05, patience=3)
_BELOW: Final = _Effort(steps=40, progress=0.3, patience=1)


@dataclass
class Subproblem:
    """A part of the problem. A plan costs `paid`, for the facilities forced open, plus its cost in `core`."""

    core: Core
    paid: float
    offer: Floats
    usage: Floats
    bound: float
    step: float = FIRST_STEP
    rounds: int = 0
    stalls: int = 0


class BranchAndBound:
    """A depth-first search in short rounds. Between two, its caller can report, stop, or turn to HiGHS."""

    def __init__(self, core: Core, best: Incumbent) -> None:
        self._whole_core: Final = core
        self._best: Final = best
        self._scratch: Final = np.empty(len(core.cap))
        self._workspace: Final = Workspace.for_core(core)
        is_open = np.zeros(len(core.opening), np.bool_)
        is_open[best.holders] = True
        self._adopt(is_open)
        # Every plan below the cutoff is in the root, even after it has left the stack.
        self._root: Final = Subproblem(core, 0.0, self._scratch.copy(), np.zeros(len(core.opening)), 0.0)
        self.branchings = 0
        self._stack: Final = [self._root]
        self._least_dropped = math.inf

    def advance(self) -> int:
        """One round on the deepest node. Returns the work done, in arcs."""
        node, best = self._stack[-1], self._best
        effort = _AT_ROOT if node is self._root else _BELOW
        work = self._tighten(node, effort) if node.bound < best.enough else 0
        if node.bound >= best.enough:
            self._least_dropped = min(self._least_dropped, self._stack.pop().bound)
        elif node.stalls >= effort.patience:
            self._branch(self._stack.pop())
        best.raise_bound(min([self._least_dropped, *(node.bound for node in self._stack)]))
        return work + _OVERHEAD

    def tightened_root(self) -> Subproblem:
        """The whole problem, less all that the best plan so far rules out."""
        self._tighten(self._root, _AT_ROOT)
        self._best.raise_bound(self._root.bound)
        return self._root

    def _tighten(self, node: Subproblem, effort: _Effort) -> int:
        """Raise a node's bound, look for a better plan in it, and fix what reduced costs rule out."""
        best, core, paid = self._best, node.core, node.paid
        ascent = ascend(
            core, node.offer, node.usage, best.upper - paid, best.enough - paid, node.step, effort.steps
        )
        bound, before = paid + ascent.bound, node.bound if node.rounds else -math.inf
        node.bound, node.step = max(node.bound, bound), ascent.step
        if bound < best.enough and (node is self._root or not node.rounds or not len(core.cost)):
            is_open = (node.usage > 0.5) & np.isfinite(core.opening)
            if paid + descend(core, is_open, self._scratch, self._workspace) < best.cutoff:
                self.offer(core, is_open)
        if not len(core.cost):
            node.bound = math.inf  # With no arc left it has one plan, which has just been tried.
        if node.bound >= best.enough:
            return ascent.work

        slack = best.cutoff - bound
        opening = np.where(ascent.reduced > slack, np.inf, core.opening)
        needed = ascent.reduced < -slack
        node.paid += float(opening[needed].sum())
        opening[needed] = 0
        node.core = narrow(core, opening, node.offer, ascent.reduced, slack)
        shrunk = len(node.core.cost) <= 0.8 * len(core.cost)
        node.stalls = 0 if shrunk or bound - before >= effort.progress * slack else node.stalls + 1
        node.rounds += 1
        return ascent.work

    def offer(self, core: Core, is_open: Flags) -> None:
        """Take a plan that was found in a part of the problem."""
        add_spares(core, is_open)
        self._adopt(is_open)

    def _adopt(self, is_open: Flags) -> None:
        descend(self._whole_core, is_open, self._scratch, self._workspace)
        add_spares(self._whole_core, is_open)
        self._best.offer(np.flatnonzero(is_open))

    def _branch(self, node: Subproblem) -> None:
        """Split on the facility whose relaxed value is nearest to one half. Opening it is tried first."""
        core = node.core
        doubt = node.usage * (1 - node.usage)
        chosen = core.facility[doubt[core.facility].argmax()]
        for price, paid in ((np.inf, node.paid), (0.0, node.paid + core.opening.item(chosen))):
            opening = core.opening.copy()
            opening[chosen] = price
            part = narrow(core, opening, node.offer, np.zeros(len(opening)), slack=np.inf)
            self._stack.append(Subproblem(part, paid, node.offer.copy(), node.usage.copy(), node.bound))
        self.branchings += 1
