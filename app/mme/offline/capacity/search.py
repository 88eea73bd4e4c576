"""The search under capacities: rounds of plans and bounds, and then HiGHS on the gap that they leave."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Final, Literal

import numpy as np

from mme.model.values import Floats, Ints
from mme.offline.capacity.joint_ilp import JointIlp
from mme.offline.capacity.moves import Moves, copies_of
from mme.offline.capacity.problem import CapacityProblem
from mme.offline.capacity.relaxation import Ascent
from mme.offline.documents import Method
from mme.offline.search.ilp import MOST_ARCS
from mme.offline.search.kernels.core import Flags
from mme.offline.search.problems import Bounds, Finding, Report

# Bounds this close are a proof. It is inside the promised 1e-9, and above the rounding of long sums.
_PROOF: Final = 2e-10
# A model with at most this many possible copies is small, and HiGHS has this long to prove its optimum.
_SMALL: Final = 500
_SECONDS_FOR_A_PROOF: Final = 20
# If the caller set neither a gap nor a time limit, HiGHS has this long to reach the default gap.
_SECONDS_FOR_THE_DEFAULT: Final = 120
# How steeply the price of room rises with a station's load, in each sweep over the contents. At 1, twice the
# capacity would raise it by the stations' mean price.
_STIFFNESS: Final = np.geomspace(0.1, 5, 20)
_STEPS_FOR_A_CONTENT: Final = 100
_STEPS_IN_A_ROUND: Final = 150
_STEPS_BETWEEN_PLANS: Final = 8
# The rounds end when this many in a row have each closed less than a tenth of the gap.
_FRUITLESS_ROUNDS: Final = 2


class CapacitySearch:
    """One problem's search. It reports every better plan or bound, and ends soon after `stop()` is true."""

    def __init__(self, problem: CapacityProblem, report: Report, stop: Callable[[], bool]) -> None:
        self._problem: Final = problem
        self._report: Final = report
        self._stop: Final = stop
        self._moves: Final = Moves(problem)
        self._random: Final = np.random.default_rng(0)
        self._gap: Final = max(problem.gap * (1 - 1e-6), _PROOF)
        self._copies = problem.first_plan
        self._upper = self._moves.cost(self._moves.placement(self._copies))
        self._lower = min(problem.first_bound, self._upper)

    def run(self, method: Method) -> None:
        """Search until the gap is met, or the means are exhausted, or it is told to stop."""
        if method == "ilp":
            reached = self._call_highs(math.inf)
        else:
            self._rounds(until_fruitless=True)
            reached = self._call_highs(MOST_ARCS)
            if self._problem.has_deadline and not reached:
                self._rounds(until_fruitless=False)
        if reached or self._within(self._gap):
            self._announce("closed")
        elif not self._stop():
            self._announce("stalled")

    def _within(self, gap: float) -> bool:
        return self._upper <= self._lower * (1 + gap)

    def _done(self) -> bool:
        return self._within(self._gap) or self._stop()

    def _rounds(self, *, until_fruitless: bool) -> None:
        # Where stations cannot help each other, these two moves alone find the optimum and prove it.
        holds = self._moves.placement(self._copies)
        space_price = self._moves.respond(holds, np.arange(len(holds)), tolerance=0)
        self._offer(holds, self._moves.cost(holds))
        self._raise_bound(self._moves.relax(self._moves.instance.origin, tolerance=0).bound)
        offer, fruitless = None, 0
        for number in itertools.count(1):
            # The first round is made even within the gap. It is quick, and often ends far inside it.
            if self._stop() or self._within(self._gap if number > 1 else _PROOF):
                return
            before = self._upper - self._lower
            space_price = self._place(self._settle(holds) if offer is None else space_price)
            if offer is None:
                offer = self._moves.offers(
                    self._moves.placement(self._copies), space_price, _STEPS_FOR_A_CONTENT
                )
            ascent = self._ascend(offer, number)
            offer, space_price = ascent.offer, ascent.space_price
            fruitless = fruitless + 1 if self._upper - self._lower > 0.9 * before else 0
            if until_fruitless and fruitless == _FRUITLESS_ROUNDS:
                return

    def _place(self, space_price: Floats) -> Floats:
        """Move the best plan's copies by ever stiffer prices of room, and return the prices that emerge."""
        moves, holds = self._moves, self._moves.placement(self._copies)
        unit = space_price.mean() / np.maximum(moves.room, 1)
        prices = [space_price]
        for stiffness in itertools.takewhile(lambda _: not self._stop(), _STIFFNESS):
            prices.append(moves.place(holds, prices[-1], stiffness * unit))
        self._settle(holds)
        settled: Floats = np.mean(prices[len(prices) // 2 :], axis=0)
        return settled

    def _ascend(self, offer: Floats, round_number: int) -> Ascent:
        """Raise the bound, and turn some of the relaxation's packings into plans. Later rounds are longer."""
        ascent = Ascent(self._moves, offer, self._tolerance(), patience=2 + 4 * round_number)
        self._raise_bound(ascent.best.bound)
        for step in range(1, _STEPS_IN_A_ROUND * round_number):
            if ascent.converged or self._done():
                break
            relaxed = ascent.advance(self._upper)
            self._raise_bound(relaxed.bound)
            if step % _STEPS_BETWEEN_PLANS == 0:
                self._settle(relaxed.holds)
        return ascent

    def _tolerance(self) -> float:
        """How exactly to solve knapsacks, whose profits are about as large as the whole cost."""
        return max(self._gap, min(0.01, 1 - self._lower / self._upper) if self._upper else 0) / 50

    def _settle(self, holds: Flags) -> Floats:
        """Let the stations respond to each other while that pays. Returns what room is then worth to each."""
        cost, tolerance = math.inf, self._tolerance()
        while True:
            space_price = self._moves.respond(holds, self._random.permutation(len(holds)), tolerance)
            before, cost = cost, self._moves.cost(holds)
            self._offer(holds, cost)
            if cost >= before * (1 - tolerance) or self._stop():
                return space_price

    def _offer(self, holds: Flags, cost: float) -> None:
        if cost < self._upper:
            self._copies = copies_of(holds)
            self._upper = cost
            self._announce("searching")

    def _raise_bound(self, lower: float) -> None:
        if lower > self._lower:
            self._lower = lower
            self._announce("searching")

    def _announce(self, state: Literal["searching", "closed", "stalled"]) -> None:
        lower = self._upper if self._within(_PROOF) else self._lower
        self._report([Finding(0, Bounds(self._copies, self._upper, lower), state)])

    def _call_highs(self, most_arcs: float) -> bool:
        """Whether the gap was reached, by HiGHS or before. A small model is taken on to a proof."""
        problem = self._problem
        default_gap = problem.given_gap is None
        if self._within(_PROOF if default_gap else self._gap) or self._stop():
            return self._within(self._gap)
        try:
            # Within the gap only a small model is of use, and it has at most this many arcs.
            small_arcs = _SMALL * len(self._moves.room)
            ilp = JointIlp(self._moves.instance, problem.space, small_arcs if self._done() else most_arcs)
        except MemoryError:
            return self._within(self._gap)
        started = time.monotonic()
        small = default_gap and len(ilp.copies) <= _SMALL
        seconds = _SECONDS_FOR_THE_DEFAULT if default_gap and not problem.has_deadline else math.inf

        def enough() -> bool:
            proving = small and time.monotonic() < started + _SECONDS_FOR_A_PROOF
            return self._within(_PROOF if proving else self._gap) or self._stop()

        while not enough() and (left := started + seconds - time.monotonic()) > 0:
            if self._run_highs(ilp, 0 if small else problem.gap, left, enough):
                return True
        return self._within(self._gap)

    def _run_highs(self, ilp: JointIlp, gap: float, seconds: float, enough: Callable[[], bool]) -> bool:
        """Whether HiGHS reached the gap with a result that can be trusted."""
        moves, ceiling, last = self._moves, self._upper, np.empty(0, np.int64)
        if not len(ilp.copies):  # No copy can pay, so the plan without any is the best.
            self._offer(empty := moves.placement(last), moves.cost(empty))
            self._raise_bound(self._upper)
            return True

        def observe(opened: Ints | None, lower: float) -> bool:
            nonlocal last
            if opened is not None:
                last, holds = opened, moves.placement(ilp.copies[opened])
                if not self._problem.space.overfull(ilp.copies[opened]):
                    self._offer(holds, moves.cost(holds))
                self._settle(holds)
            # HiGHS's tolerances are relative to the cost that it was started with.
            self._raise_bound(lower - ceiling * _PROOF / 100)
            return enough()

        start = np.flatnonzero(np.isin(ilp.copies, self._copies))
        reached = ilp.model().solve(gap, seconds, start, observe, ceiling)
        return reached and not ilp.exclude(last) and self._upper >= ceiling / 10
