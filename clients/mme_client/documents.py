"""The shapes of the API's JSON. Replies are plain dicts, so fields that are added later get through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict


class Station(TypedDict):
    """A base station. A `caching_cost` of None means that it cannot cache."""

    id: str
    caching_cost: float | None
    origin_cost: NotRequired[float | None]
    capacity: NotRequired[float | None]
    x: NotRequired[float | None]
    y: NotRequired[float | None]
    lat: NotRequired[float | None]
    lon: NotRequired[float | None]


class Link(TypedDict):
    """A link between two stations, with its cost for each unit of size in either direction."""

    source: str
    target: str
    cost: float


class Network(TypedDict):
    """A network's stations, links and settings. `name` and `unit` come with a reply, and are ignored."""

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
    """A row of the list of networks. `period` is the open one, and `error` says why it is unavailable."""

    name: str
    stations: int
    policy: str
    period: int
    etag: str
    error: NotRequired[str]


class Policy(TypedDict):
    """A policy. The flags say whether it needs a period, has a proven bound, and keeps potentials."""

    name: str
    summary: str
    needs_period: bool
    guarantee: bool
    potentials: bool


class Content(TypedDict):
    """The terms of a content. `caching_costs` replaces the prices of some stations."""

    id: str
    size: NotRequired[float]
    provider: NotRequired[str]
    attrition_weight: NotRequired[float]
    caching_costs: NotRequired[Mapping[str, float | None] | None]


class Demand(TypedDict):
    """How often each station asks for each content, as columns."""

    station: Sequence[str]
    content: Sequence[str]
    count: Sequence[int]


class Answer(TypedDict):
    """Where to fetch from and, if a copy was ordered, who caches it, fills from where and evicts what."""

    fetch_from: str
    cache_at: str | None
    fill_from: str | None
    hit: bool
    caching_cost: float
    attrition_cost: float
    evict: NotRequired[list[str]]


class Answers(TypedDict):
    """The answers to a batch, as columns."""

    fetch_from: list[str]
    cache_at: list[str | None]
    fill_from: list[str | None]
    hit: list[bool]
    caching_cost: list[float]
    attrition_cost: list[float]
    evict: NotRequired[list[list[str]]]


class Preheated(TypedDict):
    """How many copies a preheat ordered. Those that were there already do not count."""

    ordered: int


class Amounts(TypedDict):
    """A cost, which is the sum of its two parts."""

    total: float
    caching: float
    attrition: float


class Charges(Amounts):
    """What some requests cost. `planned` and `fills` are parts of `caching`."""

    requests: int
    planned: float
    fills: float


class ContentTable(Charges):
    """A content's terms, holders and bill. Tables leave out zeros, and lists leave out `sources`."""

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
    """The part of a bill for one provider, station or content."""

    id: str


class PeriodOptimum(TypedDict):
    """What the last comparison of a closed period found. `online` is the part of the bill that it covered."""

    total: float
    lower_bound: float
    status: str
    online: float


class _Bill(Charges):
    period: int
    served: dict[str, int]
    start: float | None
    forgotten: NotRequired[Charges]


class OpenBill(_Bill):
    """Any period's bill. Only a closed one has `closed_at` and `optimum`."""

    end: float | None
    closed_at: NotRequired[float]
    optimum: NotRequired[PeriodOptimum | None]
    rows: NotRequired[list[CostRow]]
    cursor: NotRequired[str | None]


class ClosedBill(_Bill):
    """A closed period's bill. `end` is by the network's clock, and `closed_at` by the controller's."""

    end: float
    closed_at: float
    optimum: PeriodOptimum | None
    rows: list[CostRow]


class _Status(TypedDict):
    id: str
    status: Literal["up", "down"]
    down_by: Literal["status", "heartbeat", "drain"] | None
    address: str | None


class StationState(_Status):
    """A station's status and address. Not every reply has `capacity` and `used`."""

    capacity: NotRequired[float | None]
    used: NotRequired[float]


class Heartbeat(_Status):
    """The reply to a heartbeat. The next one is due within `timeout` seconds."""

    timeout: float


class Order(TypedDict):
    """What a station must do with a copy."""

    action: Literal["cache", "drop"]
    content: str
    fill_from: str | None


class OrderPage(TypedDict):
    """If `reset` is true, the cursor was too old or from another network, and the feed starts over."""

    orders: list[Order]
    cursor: str
    reset: bool


class ContentPlan(TypedDict):
    """Where a plan keeps a content, and where each station fetches it from."""

    id: str
    holders: list[str]
    sources: dict[str, str]
    total: float


class Solution(Amounts):
    """The best plan that was found. No plan costs less than `lower_bound`."""

    lower_bound: float
    status: Literal["optimal", "within_gap", "time_limit", "stalled"]
    contents: NotRequired[list[ContentPlan]]


class Optima(TypedDict):
    """The best plans with and without collaboration between stations."""

    requests: int
    offline: Solution
    non_collaborative: Solution


class Comparison(Optima):
    """A period's bill beside those plans. `left_out` counts the requests for forgotten contents."""

    period: int
    left_out: int
    online: Amounts
    ratio: float | None
    ratio_bounds: list[float | None]
    guarantee: float | None


class SolveOptions(TypedDict, total=False):
    """When a search may stop, and how it is done."""

    time_limit: float | None
    gap: float
    method: Literal["auto", "ilp"]


class Job(TypedDict):
    """A search that the controller runs. `optimum_bounds` is the range of the optimum so far."""

    id: str
    status: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    optimum_bounds: NotRequired[list[float] | None]
    result: Comparison | Optima | None
    error: str | None
