"""What a run cost, and how that is written as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NotRequired, Self, cast

from typing_extensions import TypedDict

from mme.model import Charges, Network
from mme.offline import Comparison, ComparisonDocument
from mme.offline.documents import Amounts, SolutionDocument
from mme_loadgen.hindsight import Bills, Optima, summed
from mme_loadgen.traffic import Traffic


class Period(TypedDict):
    """One billing period of a run. It has the last four fields if the run was compared with the optimum."""

    period: int
    requests: int
    online: Amounts
    offline: NotRequired[SolutionDocument]
    non_collaborative: NotRequired[SolutionDocument]
    ratio: NotRequired[float | None]
    ratio_bounds: NotRequired[list[float | None]]


@dataclass(frozen=True)
class Result:
    """What a run cost. Everything but `seconds` leaves out the warm-up."""

    requests: int
    online: Amounts
    """It also has `planned` on a network that renews, and `fills` on one that bills them."""
    seconds: float
    """For the decisions alone."""
    served: dict[str, int]
    """How many requests of this run were served `local`ly, by a `neighbour` and by the `origin`."""
    comparison: ComparisonDocument | None
    traffic: Traffic | None = field(default=None, kw_only=True)
    """Hit ratios, origin traffic, fills and evictions."""
    periods: list[Period] | None = field(default=None, kw_only=True)
    """On a network that renews. The other fields are then the sums over these."""
    warm_up: int = field(default=0, kw_only=True)
    """How many requests were left out."""
    brief: bool = field(default=True, kw_only=True, repr=False)
    """Whether the JSON leaves out `served` and the traffic if there is no comparison."""

    def as_json(self) -> dict[str, Any]:
        """The document that the commands print with `--json`."""
        document = {"requests": self.requests, "online": self.online, "seconds": self.seconds}
        if self.comparison is None and self.brief:
            return document
        return {**(self.comparison or {}), **document, **self.details()}

    def details(self) -> dict[str, Any]:
        """The part of the JSON that says how the requests were served, and in which periods."""
        optional = {"warm_up": self.warm_up, "periods": self.periods}
        return {"served": self.served, **(self.traffic or {}), **{k: v for k, v in optional.items() if v}}

    def beside(self, bills: Bills, optima: Sequence[Optima], guarantee: float | None) -> Self:
        """This result, whose periods had those bills, with a comparison for each period and for the whole."""

        def compared(bill: Charges, both: Optima, online: Amounts) -> ComparisonDocument:
            document = Comparison(bill, both.offline, both.non_collaborative, guarantee).as_json()
            return {**document, "online": online}

        periods = None
        if self.periods is not None:
            periods = []
            for period, bill, both in zip(self.periods, bills.values(), optima, strict=True):
                fields: dict[str, Any] = {**period, **compared(bill, both, period["online"])}
                del fields["guarantee"]
                periods.append(cast(Period, fields))
        whole = compared(sum(bills.values(), Charges()), summed(optima), self.online)
        return replace(self, comparison=whole, periods=periods)


def amounts_of(bill: Charges, network: Network) -> Amounts:
    """A bill's amounts, with the parts of `caching` that this network can have."""
    amounts = bill.as_json()
    if network.renew:
        amounts["planned"] = float(bill.planned)
    if network.bill_fills:
        amounts["fills"] = float(bill.fills)
    return cast(Amounts, amounts)
