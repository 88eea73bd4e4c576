"""The bills of all trials, as one array over the runs for each setting and scheme."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mme.model.values import Floats, Ints
from mme_loadgen.paper.trials import OFFLINE, PLANS, Bill, Estimates, Setting, Trial


@dataclass(frozen=True)
class Results:
    """The bills of every scheme in every setting and run."""

    seeds: range
    bills: Mapping[Setting, Mapping[tuple[str, Estimates], NDArray[Any]]]
    """Arrays with the fields of `Bill`. A guarantee is NaN where there is none."""
    runs: Ints | slice = field(default_factory=lambda: slice(None))
    """The runs that count: all of them, or a resample."""

    @classmethod
    def of(cls, seeds: range, trials: Mapping[Setting, Sequence[Trial]]) -> Self:
        """Gather the trials, of which each setting has one for each seed."""
        fields = [(name, np.float64) for name in Bill._fields]
        bills = {
            setting: {key: np.array([trial[key] for trial in each], fields) for key in each[0]}
            for setting, each in trials.items()
        }
        return cls(seeds, bills)

    @property
    def policies(self) -> list[str]:
        """The online policies that ran."""
        return [scheme for scheme, _ in next(iter(self.bills.values())) if scheme not in PLANS]

    @property
    def counted(self) -> str:
        """The number of runs in words, such as “100 runs”."""
        return f"{len(self.seeds):,} run{'s' * (len(self.seeds) != 1)}"

    def cost(
        self, setting: Setting, scheme: str, estimates: Estimates = Estimates.EXACT, part: str = "total"
    ) -> Floats:
        """One field of a scheme's bill in each run."""
        column: Floats = self.bills[setting][scheme, estimates if scheme in PLANS else Estimates.EXACT][part]
        return column[self.runs]

    def ratios(self, setting: Setting, scheme: str, estimates: Estimates = Estimates.EXACT) -> Floats:
        """A scheme's cost over the true optimum in each run."""
        return self.cost(setting, scheme, estimates) / self.cost(setting, OFFLINE)

    def guarantee(self, setting: Setting, scheme: str) -> Floats:
        """The proven bound on a policy's ratio in each run."""
        return self.cost(setting, scheme, part="guarantee")

    def savings(self, setting: Setting, scheme: str, over: str, estimates: Estimates) -> Floats:
        """The paper's R(r): the percentage of another scheme's cost that a scheme saved in each run."""
        return 100 * (1 - self.cost(setting, scheme, estimates) / self.cost(setting, over, estimates))

    def resampled(self, rng: Generator) -> Self:
        """As many runs, drawn from these with replacement."""
        return replace(self, runs=rng.integers(len(self.seeds), size=len(self.seeds)))
