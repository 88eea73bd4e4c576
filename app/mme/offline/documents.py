"""What a solve is asked with and answered with, as JSON."""

from decimal import Decimal
from typing import Annotated, Any, Literal, NotRequired, cast

from pydantic import Field
from typing_extensions import TypedDict

from mme.model import Charges, Content, CostMatrix, Demand, DemandRows, Network
from mme.model.values import Model, Number

Method = Literal["auto", "ilp"]
Status = Literal["optimal", "within_gap", "time_limit", "stalled"]


class SolveOptions(Model):
    """How hard to look for the optimum."""

    time_limit: Annotated[Number, Field(ge=0)] | None = None
    """A hard deadline for the whole job, in seconds."""
    gap: Annotated[Number, Field(ge=0)] = 0
    """Stop once the total is at most (1 + gap) times the lower bound. If it is left out and the
    stations have capacities, it is 0.01, except that small cases are proven."""
    method: Method = "auto"
    """`ilp` hands the paper's plain model of every content to HiGHS: the slow reference."""

    def arguments(self) -> dict[str, Any]:
        """The options that were given, as keyword arguments of `solve`."""
        return self.model_dump(include=set(SolveOptions.model_fields), exclude_unset=True)


class SolveBody(SolveOptions):
    """A network and its demand, to be solved without any state."""

    network: Network
    demand: DemandRows
    contents: tuple[Content, ...] = ()
    """Those that differ from the defaults."""

    def build(self) -> tuple[CostMatrix, Demand]:
        """The arguments of `solve`, or an `InvalidInputError` if the parts do not fit together."""
        costs = CostMatrix(self.network)
        return costs, Demand.from_rows(costs, self.demand, self.contents)


class ContentPlan(TypedDict):
    """Who holds one content, and where each station that asks for it fetches from."""

    id: str
    holders: list[str]
    sources: dict[str, str]
    total: float


class Amounts(TypedDict):
    """A cost and its two parts."""

    total: float
    caching: float
    attrition: float


class SolutionDocument(Amounts):
    """What a plan costs, and what no plan of its kind can beat."""

    lower_bound: float
    status: Status
    contents: NotRequired[list[ContentPlan]]


def solution_document(
    charges: Charges, lower_bound: Decimal, status: Status, contents: list[ContentPlan] | None
) -> SolutionDocument:
    """A solution as JSON. It has no `contents` if that argument is None."""
    document = {**charges.as_json(), "lower_bound": float(lower_bound), "status": status}
    return cast(SolutionDocument, document if contents is None else {**document, "contents": contents})


class SolveDocument(TypedDict):
    """The optimum with and without collaboration."""

    requests: int
    offline: SolutionDocument
    non_collaborative: SolutionDocument


class ComparisonDocument(SolveDocument):
    """An online bill beside the optimum. A ratio is null where it would divide by 0."""

    online: Amounts
    ratio: float | None
    ratio_bounds: list[float | None]
    guarantee: float | None
