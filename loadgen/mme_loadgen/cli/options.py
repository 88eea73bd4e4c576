"""The groups of options that commands share. Use them with `mme.cli.groups.with_groups`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer

from mme.cli.files import FileFlags
from mme.errors import InvalidInputError
from mme_loadgen.scenario import REQUESTS_PER_STATION, Ranks, Scenario

if TYPE_CHECKING:
    from mme.formats import Trace
    from mme.model import Network
    from mme.offline import SolveOptions
    from mme_loadgen.stages import Progress
    from mme_loadgen.target import Target

_PAPER: Final = Scenario()
POLICY_PANEL: Final = "Policy and optimum"
_NETWORK, _TRAFFIC = "Network", "Traffic"
_OF_NETWORK: Final = ("stations", "side", "spread")
_OF_BOTH_NETWORKS: Final = ("caching_cost", "origin_cost", "cost_per_km", "radius")
_OF_CROWDS: Final = ("crowd_length", "crowd_share")
_OF_TRAFFIC: Final = ("contents", "sizes", "requests", "zipf", "ranks", "shifts", "crowds", *_OF_CROWDS)


def option(panel: str, summary: str, metavar: str | None = None, default: object = None, **rules: Any) -> Any:
    """An option that is None unless it is given, with the default that then applies."""
    shown = default is not None and str(default)
    return typer.Option(help=summary, metavar=metavar, rich_help_panel=panel, show_default=shown, **rules)


def _finite(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a finite number from 0 up.")
    return value


def positive(value: float | None) -> float | None:
    """Check an option that must be a finite number above 0, if it is given."""
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a finite number above 0.")
    return value


def _given(flags: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(flags, name)) is not None}


def _refuse(flags: object, names: Iterable[str], why: str) -> None:
    """An option that would have no effect is a mistake."""
    for name in _given(flags, names):
        raise InvalidInputError(f"--{name.replace('_', '-')} {why}")


@dataclass(frozen=True, kw_only=True)
class WorkloadFlags:
    """A network and its traffic, each from a file or drawn at random."""

    topology: Annotated[
        Path | None, option(_NETWORK, "Network JSON, a graph, an edge list or a site list.", "FILE")
    ] = None
    stations: Annotated[
        int | None, option(_NETWORK, "Draw a random network of this many stations.", "K", _PAPER.stations)
    ] = None
    side: Annotated[
        float | None,
        option(_NETWORK, f"Of its square. --radius is {_PAPER.radius} there by default.", "KM", _PAPER.side),
    ] = None
    spread: Annotated[
        float | None,
        option(_NETWORK, "Its caching costs are within 1 ± this times --caching-cost.", "S", _PAPER.spread),
    ] = None
    trace: Annotated[
        list[Path] | None,
        option(
            _TRAFFIC,
            "A trace, a log or a demand table. Repeatable, or a quoted pattern. `-` is stdin.",
            "FILE",
        ),
    ] = None
    contents: Annotated[
        int | None, option(_TRAFFIC, "Draw Zipf traffic for this many contents.", "M", _PAPER.contents)
    ] = None
    requests: Annotated[
        int | None, option(_TRAFFIC, "How many in all.", "N", f"{REQUESTS_PER_STATION} per station")
    ] = None
    zipf: Annotated[float | None, option(_TRAFFIC, "The exponent. 0 is uniform.", "Z", _PAPER.zipf)] = None
    ranks: Annotated[
        Ranks | None, option(_TRAFFIC, "A ranking for each station, or one for all.", None, _PAPER.ranks)
    ] = None
    sizes: Annotated[
        tuple[int, int] | None,
        option(_TRAFFIC, "The range of the contents' sizes.", "MIN MAX", "{} {}".format(*_PAPER.sizes)),
    ] = None
    shifts: Annotated[int | None, option(_TRAFFIC, "Draw the ranks afresh this many times.", "N")] = None
    crowds: Annotated[int | None, option(_TRAFFIC, "Add this many flash crowds.", "N")] = None
    crowd_length: Annotated[
        float | None, option(_TRAFFIC, "The part of the trace that each lasts.", "PART", _PAPER.crowd_length)
    ] = None
    crowd_share: Annotated[
        float | None, option(_TRAFFIC, "Its part of the requests meanwhile.", "PART", _PAPER.crowd_share)
    ] = None
    seed: Annotated[int | None, option(_TRAFFIC, "For the network, the traffic and the policy.", "S", 0)] = (
        None
    )
    files: FileFlags = field(default_factory=FileFlags)

    def __post_init__(self) -> None:
        if self.topology is None:
            _refuse(self.files.topology, ("link_cost", "neighbours", "coordinates"), "needs --topology")
        else:
            _refuse(self, _OF_NETWORK, "is for a random network, so it cannot go with --topology")
        if self.trace:
            _refuse(self, _OF_TRAFFIC, "is for Zipf traffic, so it cannot go with --trace")
        if not self.crowds:
            _refuse(self, _OF_CROWDS, "needs --crowds")
        self.files.check(self.topology, self.trace or ())
        if not 0 <= (self.seed or 0) < 2**63:
            raise InvalidInputError(f"--seed must be from 0 to 2^63 − 1, not {self.seed}")
        self.scenario()

    def scenario(self) -> Scenario:
        """The parameters of the random network and of the Zipf traffic."""
        shared = () if self.topology else _OF_BOTH_NETWORKS
        return Scenario(**_given(self, (*_OF_NETWORK, *_OF_TRAFFIC)), **_given(self.files.topology, shared))

    def shapes_network(self) -> bool:
        """Whether a random network would differ from the paper's in more than its size and its seed."""
        names, scenario = ("side", "spread", *_OF_BOTH_NETWORKS), self.scenario()
        return _given(scenario, names) != _given(_PAPER, names)

    def network(self) -> "Network":
        """Read the topology, or draw a random one."""
        from mme_loadgen.workloads import random_network

        if self.topology is None:
            network = random_network(self.scenario(), self.seed or 0)
        else:
            network = self.files.read_network(self.topology, self.trace or ())
        return network.model_copy(update=_given(self, ["seed"]))

    def traffic(self, network: "Network", progress: "Progress") -> "Trace":
        """Read the trace, or draw Zipf traffic for that network."""
        from mme_loadgen.workloads import zipf_trace

        if not self.trace:
            progress("Drawing requests", 0, 0)
            return zipf_trace(replace(self.scenario(), stations=len(network.stations)), self.seed or 0)
        stations = [station.id for station in network.stations]
        return self.files.read_trace(
            self.topology, self.trace, stations, lambda rows: progress("Reading rows", rows, 0)
        )


@dataclass(frozen=True, kw_only=True)
class PolicyFlags:
    """Who decides. What is not given stays as the network has it."""

    policy: Annotated[str | None, option(POLICY_PANEL, "The caching policy.", "NAME", "potential")] = None
    period: Annotated[
        float | None,
        option(
            POLICY_PANEL, "The length of a billing period.", "SECONDS", "the trace's span", callback=positive
        ),
    ] = None

    def apply(self, network: "Network") -> "Network":
        """The network with this policy and period."""
        from mme.model.values import MAX_TIME

        if (self.period or 0) > 2 * MAX_TIME:
            raise InvalidInputError(f"--period must be at most {2 * MAX_TIME:g}, not {self.period:g}")
        period = {"period_seconds": self.period} if self.period else {}
        return network.model_copy(update=_given(self, ["policy"]) | period)


@dataclass(frozen=True, kw_only=True)
class CompareFlags:
    """Whether to look for the optimum, and how hard."""

    compare: Annotated[
        bool, typer.Option(help="Set the bill beside the optimum.", rich_help_panel=POLICY_PANEL)
    ] = True
    time_limit: Annotated[
        float | None,
        option(POLICY_PANEL, "Stop the search for the optimum then.", "SECONDS", callback=_finite),
    ] = None
    gap: Annotated[
        float | None,
        option(
            POLICY_PANEL,
            "Stop within 1 + this times the lower bound.",
            "G",
            "0, or 0.01 with capacities",
            callback=_finite,
        ),
    ] = None

    def __post_init__(self) -> None:
        if not self.compare:
            _refuse(self, ("time_limit", "gap"), "is for the comparison, so it cannot go with --no-compare")

    def options(self) -> "SolveOptions | None":
        """The options of the search, or None if there is to be no comparison."""
        from mme.offline import SolveOptions

        return SolveOptions(**_given(self, ("time_limit", "gap"))) if self.compare else None


@dataclass(frozen=True, kw_only=True)
class TargetFlags:
    """The controller, and how long to keep trying it."""

    url: Annotated[str, typer.Option("--url", help="The controller.", metavar="URL")] = (
        "http://127.0.0.1:8000"
    )
    token: Annotated[
        str | None,
        typer.Option("--token", help="The operator's token. Prefer the variable.", metavar="TOKEN"),
    ] = None
    timeout: Annotated[float, typer.Option(help="For one try.", metavar="SECONDS", callback=positive)] = 60
    retries: Annotated[
        int,
        typer.Option(help="Of a call, after a lost reply or a 503.", metavar="N", min=0, max=10**6),
    ] = 9

    def target(self) -> "Target":
        """The controller that these options name."""
        from mme_client import Retry
        from mme_loadgen.target import Target

        return Target(self.url, self.token, self.timeout, Retry(tries=1 + self.retries))
