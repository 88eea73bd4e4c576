"""The claims of the paper, each with the rule that decides it."""

from typing import Final, NamedTuple

import numpy as np

from mme_loadgen.paper import rules
from mme_loadgen.paper.experiments import DEFAULT, PANELS, PRICES, SCENARIOS, STATIONS, USERS, ZIPF
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.rules import (
    ChangesLittle,
    Falls,
    GrowsFaster,
    Multiple,
    Reaches,
    Rule,
    Saves,
    SavesOnAverage,
    Wins,
    WinsBy,
)
from mme_loadgen.paper.trials import OFFLINE, ONLINE, Estimates

_RESAMPLES: Final = 400
_FIRM: Final = 0.95

#: For the reader of the table of claims.
RULES: Final = (
    *rules.RULES,
    f"A verdict is marked “narrowly” if it changes in more than {1 - _FIRM:.0%} of {_RESAMPLES} resamples of "
    "the runs. Other seeds may then give the other verdict.",
)


class Claim(NamedTuple):
    """Something that the paper says, and the rule that judges it."""

    where: str
    """The figure or theorem of the paper."""
    text: str
    rule: Rule


class Verdict(NamedTuple):
    """A claim beside what was measured. `narrowly` says that other seeds may give the other verdict."""

    group: str
    where: str
    claim: str
    ours: str
    reproduced: bool
    narrowly: bool

    @property
    def word(self) -> str:
        """The verdict as the table has it."""
        return ("reproduced" if self.reproduced else "not reproduced") + ", narrowly" * self.narrowly


_EXACT, _NOISY, _MISRANKED = Estimates
_ON, _OFF, _BOTH = [ONLINE], [OFFLINE], [OFFLINE, ONLINE]
_K, _Z, _F = (sweep.scenarios for sweep in PANELS)
_ALL: Final = _K + _Z + _F

_NON: Final = "Non-collaborative costs"
_FASTER: Final = "The non-collaborative cost grows faster than the others with"
_FALLS: Final = "The non-collaborative cost falls as the Zipf exponent rises"
_LITTLE: Final = "The offline cost changes little with the Zipf exponent"

CLAIMS: Final = {
    "At the default point alone": (
        Claim("Fig. 3a", f"{_NON} at least 4 × offline", Multiple([DEFAULT], _EXACT, _OFF, 4)),
        Claim("Fig. 3a", f"{_NON} at least 3 × online", Multiple([DEFAULT], _EXACT, _ON, 3)),
        Claim("Fig. 5", "Online saves 65 to 75%, read as the mean", SavesOnAverage(ONLINE, _EXACT, 65, 75)),
        Claim("Fig. 5", "Online saves 65 to 75% in every run", Saves(ONLINE, _EXACT, 65, 75)),
    ),
    "Exact estimates": (
        Claim("Fig. 3a", f"{_NON} at least 4 × offline, by stations", Multiple(_K, _EXACT, _OFF, 4)),
        Claim("Fig. 3a", f"{_NON} at least 3 × online, by stations", Multiple(_K, _EXACT, _ON, 3)),
        Claim("Fig. 3a", f"{_FASTER} the stations", GrowsFaster(STATIONS, _EXACT)),
        Claim("Fig. 3b", f"{_NON} at least 3 × offline, by Zipf exponent", Multiple(_Z, _EXACT, _OFF, 3)),
        Claim("Fig. 3b", f"{_NON} 1 to 3 × online, by Zipf exponent", Multiple(_Z, _EXACT, _ON, 1, 3)),
        Claim("Fig. 3b", _FALLS, Falls(ZIPF, _EXACT)),
        Claim("Fig. 3b", _LITTLE, ChangesLittle(ZIPF, _EXACT)),
        Claim("Fig. 3c", f"{_NON} at least 2 × both, by caching cost", Multiple(_F, _EXACT, _BOTH, 2)),
        Claim("Fig. 3c", f"{_FASTER} the caching cost", GrowsFaster(PRICES, _EXACT)),
        Claim("Fig. 3", "Online costs at most 3 × offline", Multiple(_ALL, _EXACT, _OFF, 0, 3, ONLINE)),
        Claim("Fig. 3", f"{_NON} up to 4 × online", Reaches(_ALL, _EXACT, _ON, 4)),
        Claim("Fig. 4", f"{_NON} more than online, by users", Multiple(USERS.scenarios, _EXACT, _ON, 1)),
    ),
    "Estimates with 50% error": (
        Claim(
            "Fig. 6a", f"{_NON} at least 500% more than offline, by stations", Multiple(_K, _NOISY, _OFF, 6)
        ),
        Claim("Fig. 6a", f"{_NON} at least 100% more than online, by stations", Multiple(_K, _NOISY, _ON, 2)),
        Claim("Fig. 6a", f"{_FASTER} the stations", GrowsFaster(STATIONS, _NOISY)),
        Claim("Fig. 6b", f"{_NON} at least 3 × offline, by Zipf exponent", Multiple(_Z, _NOISY, _OFF, 3)),
        Claim("Fig. 6b", f"{_NON} up to 10 × online, by Zipf exponent", Reaches(_Z, _NOISY, _ON, 10)),
        Claim("Fig. 6b", _FALLS, Falls(ZIPF, _NOISY)),
        Claim("Fig. 6b", _LITTLE, ChangesLittle(ZIPF, _NOISY)),
        Claim("Fig. 6c", f"{_NON} at least 3 × both, by caching cost", Multiple(_F, _NOISY, _BOTH, 3)),
        Claim("Fig. 6c", f"{_FASTER} the caching cost", GrowsFaster(PRICES, _NOISY)),
        Claim("Fig. 7", "Online saves 71 to 76% in every run", Saves(ONLINE, _NOISY, 71, 76)),
        Claim("Fig. 8", "Online beats offline in 40% of runs", Wins(_NOISY, 40)),
        Claim("Fig. 8", "Online saves up to 22% over offline", WinsBy(_NOISY, 22)),
    ),
    "Estimates with wrong ranks": (
        Claim("Fig. 9a", f"{_NON} 2 to 9 × both, by stations", Multiple(_K, _MISRANKED, _BOTH, 2, 9)),
        Claim("Fig. 9b", f"{_NON} at least 2 × both, by Zipf exponent", Multiple(_Z, _MISRANKED, _BOTH, 2)),
        Claim("Fig. 9c", f"{_NON} 1 to 4 × both, by caching cost", Multiple(_F, _MISRANKED, _BOTH, 1, 4)),
        Claim("Fig. 10", "Offline saves 87 to 92% in every run", Saves(OFFLINE, _MISRANKED, 87, 92)),
        Claim("Fig. 10", "Online saves 62 to 92% in every run", Saves(ONLINE, _MISRANKED, 62, 92)),
        Claim("Fig. 11", "Online beats offline in 30% of runs", Wins(_MISRANKED, 30)),
    ),
    "Theorems and conclusions": (
        Claim(
            "Theorem 2", "Online costs at most 4·log2(n + 1) + 2 times the optimum", rules.within_guarantee
        ),
        Claim("Theorem 3", "The adversary forces a ratio of Ω(H) on any policy", rules.above_lower_bound),
        Claim("Conclusion", f"{_NON} more than online in all sweeps", Multiple(SCENARIOS, _EXACT, _ON, 1)),
        Claim("Abstract", "Online can beat offline when the estimates are wrong", rules.ever_wins),
    ),
}


def judge(results: Results) -> list[Verdict]:
    """A verdict on every claim, and whether it rests on the luck of the draw."""
    rng = np.random.default_rng(0)
    resamples = [results.resampled(rng) for _ in range(_RESAMPLES)]
    verdicts = []
    for group, claims in CLAIMS.items():
        for where, text, rule in claims:
            ours, holds = rule(results)
            agreeing = sum(rule(resample).holds == holds for resample in resamples)
            verdicts.append(Verdict(group, where, text, ours, holds, agreeing < _FIRM * _RESAMPLES))
    return verdicts
