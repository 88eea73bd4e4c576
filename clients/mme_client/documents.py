"""The shapes of the API's JSON. Replies are plain dicts, so fields that are added later get through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict


class Station(TypedDict):
    id: str
    caching_cost: float | None
    origin_cost: NotRequired[float | None]
    capacity: NotRequired[float | None]
    x: NotRequired[float | None]
    y: NotRequired[float | None]
    lat: NotRequired[float | None]
    lon: NotRequired[float | None]


class Link(TypedDict):
    source: str
    target: str
    cost: float


class Network(TypedDict):
    """`name` and `unit` come with a reply, and are ignored when it is sent back."""

    stations: Sequence[Station]
    links: NotRequired[Sequence[Link]]
    policy: NotRequired[str]
    period_seconds: NotRequired[float | None]
    period_start: NotRequired[float | None]
    renew: NotRequired[bool]
    measured: NotRequired[bool]
    bill_fills: NotRequired[bool]
    seed: NotRequired[int]
    name: NotRequired[str | None]
    unit: NotRequired[float | None]


@dataclass(frozen=True)
class NetworkVersion:
    """A network as the controller has it."""

    network: Network
    etag: str
    """Pass it as `if_match` to change the network."""
    created: bool


class NetworkSummary(TypedDict):
    name: str
    stations: int
    policy: str
    period: int
    etag: str


class Policy(TypedDict):
    name: str
    summary: str
    needs_period: bool


class Content(TypedDict):
    id: str
    size: NotRequired[float]
    provider: NotRequired[str]
    attrition_weight: NotRequired[float]
    caching_costs: NotRequired[Mapping[str, float | None] | None]


class Demand(TypedDict):
    station: Sequence[str]
    content: Sequence[str]
    count: Sequence[int]


class Answer(TypedDict):
    fetch_from: str
    cache_at: str | None
    fill_from: str | None
    hit: bool
    caching_cost: float
    attrition_cost: float
    evict: NotRequired[list[str]]


class Answers(TypedDict):
    fetch_from: list[str]
    cache_at: list[str | None]
    fill_from: list[str | None]
    hit: list[bool]
    caching_cost: list[float]
    attrition_cost: list[float]
    evict: NotRequired[list[list[str]]]


class Preheated(TypedDict):
    ordered: int


class Amounts(TypedDict):
    total: float
    caching: float
    attrition: float


class Charges(Amounts):
    requests: int
    planned: NotRequired[float]
    fills: NotRequired[float]


class ContentTable(Charges):
    """Tables are by station id, and leave out zeros. Lists of contents leave out `sources`."""

    id: str
    size: float
    provider: str
    attrition_weight: float
    caching_costs: dict[str, float | None] | None
    holders: list[str]
    potentials: dict[str, float]
    counts: dict[str, int]
    demand: dict[str, int]
    sources: NotRequired[dict[str, str]]


class CostRow(Charges):
    id: str


class PeriodOptimum(TypedDict):
    """What the last comparison of a closed period found. `online` is the part of the bill that it covered."""

    total: float
    lower_bound: float
    status: str
    online: float


class OpenBill(Charges):
    period: int
    served: dict[str, int]
    rows: NotRequired[list[CostRow]]
    cursor: NotRequired[str | None]
    optimum: NotRequired[PeriodOptimum | None]
    start: NotRequired[float | None]
    end: NotRequired[float | None]


class ClosedBill(Charges):
    period: int
    closed_at: float
    optimum: NotRequired[PeriodOptimum | None]
    start: NotRequired[float | None]
    end: NotRequired[float | None]
    rows: list[CostRow]


class StationState(TypedDict):
    id: str
    status: Literal["up", "down"]
    down_by: Literal["status", "heartbeat", "drain"] | None
    address: str | None
    capacity: NotRequired[float | None]
    used: NotRequired[float]


class Heartbeat(StationState):
    """The next one is due within `timeout` seconds."""

    timeout: float


class Order(TypedDict):
    action: Literal["cache", "drop"]
    content: str
    fill_from: str | None


class OrderPage(TypedDict):
    """If `reset` is true, the cursor was too old or from another network, and the feed starts over."""

    orders: list[Order]
    cursor: str
    reset: bool


class ContentPlan(TypedDict):
    id: str
    holders: list[str]
    sources: dict[str, str]
    total: float


class Solution(Amounts):
    lower_bound: float
    status: Literal["optimal", "within_gap", "time_limit", "stalled"]
    contents: NotRequired[list[ContentPlan]]


class Optima(TypedDict):
    requests: int
    offline: Solution
    non_collaborative: Solution


class Comparison(Optima):
    online: Amounts
    ratio: float | None
    ratio_bounds: list[float | None]
    guarantee: float | None


class SolveOptions(TypedDict, total=False):
    time_limit: float | None
    gap: float
    method: Literal["auto", "ilp"]


class Job(TypedDict):
    id: str
    status: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    optimum_bounds: NotRequired[list[float] | None]
    result: Comparison | Optima | None
    error: str | None
