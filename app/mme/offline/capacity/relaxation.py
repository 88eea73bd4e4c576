"""The lower bound under capacities: the volume algorithm on the offers of all rows of the demand."""

from typing import Final

import numpy as np

from mme.model.values import Floats
from mme.offline.capacity.moves import Moves, Relaxed, dot

_FIRST_STEP: Final = 0.3
_LONGEST_STEP: Final = 2.0
_SHORTEST_STEP: Final = 0.002
_LONGER: Final = 1.25
_SHORTER: Final = 0.66
# What a new subgradient counts for in the running average that gives the direction.
_SHARE: Final = 0.25


class Ascent:
    """The best offers so far, and the direction in which to look for better ones."""

    def __init__(self, moves: Moves, offer: Floats, tolerance: float, patience: int) -> None:
        """Start from `offer`. The steps get shorter after `patience` of them in a row have not helped."""
        self._moves: Final = moves
        self._tolerance: Final = tolerance
        self._patience: Final = patience
        self.offer = offer
        self.best: Relaxed = moves.relax(offer, tolerance)
        #: A running average of what a unit of each station's room is worth.
        self.space_price = self.best.space_price
        self._direction = 1 - self.best.served
        self._step = _FIRST_STEP
        self._failures = 0

    @property
    def converged(self) -> bool:
        """Whether the steps have become too short to matter."""
        return self._step < _SHORTEST_STEP

    def advance(self, target: float) -> Relaxed:
        """Take one step towards the bound `target`, and return the relaxation there."""
        moves, offer, origin = self._moves, self.offer, self._moves.instance.origin
        # Offers differ by orders of magnitude, so each moves in proportion to itself, plus a typical one.
        scale = offer + np.minimum(origin, offer.mean() or origin)
        blocked = np.where(self._direction > 0, offer >= origin, offer <= 0)
        move = np.where(blocked, 0, scale * self._direction)
        slope = dot(move * self._direction, moves.row_size)
        stride = self._step * (target - self.best.bound) / slope if slope else 0
        trial = np.clip(offer + stride * move, 0, origin)
        relaxed = moves.relax(trial, self._tolerance)
        gradient = 1 - relaxed.served
        if relaxed.bound > self.best.bound:
            self.offer = trial
            self.best = relaxed
            self._failures = 0
            if dot(move * gradient, moves.row_size) >= 0:
                self._step = min(_LONGEST_STEP, self._step * _LONGER)
        else:
            self._failures += 1
            if self._failures % self._patience == 0:
                self._step *= _SHORTER
        self._direction += _SHARE * (gradient - self._direction)
        self.space_price = self.space_price + _SHARE * (relaxed.space_price - self.space_price)
        return relaxed
