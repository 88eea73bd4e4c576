"""The parameters of a synthetic workload. It imports no numpy, so that `--help` can show the defaults."""

from dataclasses import dataclass
from typing import Final, Literal

from mme.errors import InvalidInputError

Ranks = Literal["station", "shared"]

#: 20 users with 10 requests each.
REQUESTS_PER_STATION: Final = 200

_RANGES: Final = {
    "stations": (1, 10**5),
    "side": (0, 10**6),
    "radius": (0, 10**7),
    "cost_per_km": (0, 10**11),
    "origin_cost": (0, 10**17),
    "caching_cost": (0, 10**17),
    "spread": (0, 1),
    "contents": (1, 10**8),
    "requests": (1, 10**9),
    "zipf": (0, 100),
    "shifts": (0, 10**5),
    "crowds": (0, 10**5),
    "crowd_length": (0, 1),
    "crowd_share": (0, 1),
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A random network and its traffic. The defaults are the paper's scenario."""

    stations: int = 10
    side: float = 50
    """Stations are uniform in a square with sides of this many km."""
    radius: float = 20
    """Stations less than this many km apart are linked. A minimum spanning tree joins the rest."""
    cost_per_km: float = 0.1
    origin_cost: float = 50
    caching_cost: float = 200
    """The mean of the stations' caching costs."""
    spread: float = 0.5
    """A station's caching cost is uniform in 1 ± spread times the mean."""

    contents: int = 20
    sizes: tuple[int, int] = (10, 20)
    """A content's size is a whole number, uniform from the first to the second."""
    requests: int | None = None
    """The number of requests at all stations together. None is 200 for each station."""
    zipf: float = 1.1
    ranks: Ranks = "station"
    """Whether each station ranks the contents for itself, or all share one ranking."""
    shifts: int = 0
    """How many times the ranks are drawn afresh, at even intervals."""
    crowds: int = 0
    """How many flash crowds there are. Each is for a new content, and starts at a random time."""
    crowd_length: float = 0.05
    """The part of the trace that a crowd lasts."""
    crowd_share: float = 0.5
    """The part of the requests that a crowd takes over while it lasts."""

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                raise InvalidInputError(f"{name} must be from {least} to {most:,}, not {value}")
        if not 1 <= self.sizes[0] <= self.sizes[1] <= 10**15:
            raise InvalidInputError(f"sizes must be a least and a greatest from 1 to 10^15, not {self.sizes}")
        if self.ranks not in ("station", "shared"):
            raise InvalidInputError(f"ranks must be 'station' or 'shared', not {self.ranks!r}")
