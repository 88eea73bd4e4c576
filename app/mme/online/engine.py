"""The online algorithm for one network, with no server and no store."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Final

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypedDict

from mme.errors import ConflictError, InvalidInputError, LimitError, NotFoundError
from mme.model import Charges, Content, CostMatrix, Demand, Network, Terms
from mme.model.money import EXACT, ZERO
from mme.model.values import MAX_COUNT, MAX_TIME, check_ids, check_lengths
from mme.online.billing import GROUPINGS, Accounts, Bill, By
from mme.online.policies.batch_order import run_by_content
from mme.online.policies.custom import Policy, run_policy
from mme.online.policies.registry import Kernel, kernel_of
from mme.online.tables import reports
from mme.online.tables.cells import cells_of
from mme.online.tables.potentials import forget_rows, row_of
from mme.online.tables.prices import HIGHEST_PRICE, price_key
from mme.online.tables.state import NEVER, NONE, Decisions, Numbers
from mme.online.tables.tables import Tables

DEFAULT_CACHE_BYTES: Final = 256 * 2**20
#: So that demand can be summed in 64 bits, across shards too.
MOST_REQUESTS: Final = 10**17


class Answers(TypedDict):
    """The answers to a batch of requests, as columns."""

    fetch_from: list[str]
    cache_at: list[str | None]
    fill_from: list[str | None]
    hit: list[bool]
    caching_cost: list[float]
    attrition_cost: list[float]


@dataclass(frozen=True)
class ContentTable:
    """What is known of one content, by station id. Zeros are left out."""

    content: Content
    holders: list[str]
    sources: dict[str, str]
    """Where each station would fetch from now."""
    potentials: dict[str, Decimal]
    """Per unit of size, like the caching costs. A station that cannot cache has none."""
    counts: dict[str, int]
    """Misses: the paper's table."""
    demand: dict[str, int]
    """Every request, hits included."""
    charges: Charges


class Engine:
    """Decides requests for one network and keeps its bill. Not safe to share between threads.

    A `policy` of your own takes the place of the one that the network names.

    Public: `network`, `costs`, `register`, `decide`, `numbers`, `decide_numbers`, `add_hits`, `purge`,
    `set_status`, `table`, `charges`, `demand`, `served` and `guarantee`. The rest is for the controller.
    """

    def __init__(
        self,
        network: Network,
        costs: CostMatrix | None = None,
        *,
        policy: Policy | None = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
    ) -> None:
        self.network: Final = network
        self.kernel: Final = kernel_of(network) if policy is None else self._kernel_for(policy)
        self.costs: Final = costs or CostMatrix(network)
        self.cache_bytes: Final = cache_bytes
        self.tables: Final = Tables(
            self.costs, notes=self.kernel.notes, shared=self.kernel.shared, cache_bytes=cache_bytes
        )
        self.tables.head["horizon"], self.tables.head["seed"] = network.period_seconds or 0, network.seed
        self.tables.head["variant"] = self.kernel.variant
        if not self.kernel.collaborative:
            self.tables.isolate_stations()
        self.carried: dict[By, Bill] = {by: {} for by in GROUPINGS}
        self._names = np.array([*self.costs.sources, None], object)  # NONE indexes the last

    def register(self, contents: Sequence[Content]) -> None:
        """Set the terms of some contents. Those of a content that has been requested cannot change."""
        self.costs.check_contents(contents)
        terms = [content.terms for content in contents]
        check_prices(self.costs, contents, terms)
        ids = [content.id for content in contents]
        self.check_unchanged(ids, terms)
        self.tables.set_terms(self.tables.numbers(ids), terms)

    def check_unchanged(self, contents: Sequence[str], terms: Sequence[Terms]) -> None:
        for content, new in zip(contents, terms, strict=True):
            number = self.tables.numbering.get(content)
            if number is None or self.tables.terms(number) == new:
                continue
            if self.tables.state.contents["cell"][number] != NONE or content in self.carried["content"]:
                raise ConflictError(f"content {content!r} has been requested, so it cannot change")

    def decide(
        self, stations: Sequence[str], contents: Sequence[str], times: Sequence[float] | None = None
    ) -> Answers:
        """Answer requests, as if one by one in order. Without `times`, they happen now."""
        check_lengths(station=stations, content=contents, time=times)
        numbers = self.costs.numbers(stations)
        if times is not None and not (np.abs(times) <= MAX_TIME).all():
            raise InvalidInputError(f"time: every time must be a number of seconds within ±{MAX_TIME:g}")
        when = np.full(len(numbers), time.time()) if times is None else times
        return self.answers(self.decide_numbers(numbers, self.numbers(contents), when))

    def numbers(self, contents: Sequence[str]) -> Numbers:
        """The numbers that `decide_numbers` knows these contents by."""
        return self.tables.numbers(check_ids(list(contents)))

    def decide_numbers(self, stations: ArrayLike, contents: ArrayLike, times: ArrayLike) -> Decisions:
        """The same on arrays: stations in the network's order, and contents from `numbers`."""
        station, content = self._checked(stations, contents)
        when = np.require(times, np.float64, ("C", "W"))
        check_lengths(station=station, content=content, time=when)
        source, cache_at, fill_from = np.empty((3, len(station)), np.int32)
        batch = Decisions(
            station, content, when, source, cache_at, fill_from, np.empty(len(station), np.bool_)
        )
        state = self.tables.prepare(content, 2 * len(station))
        if self.kernel.separable:
            run_by_content(self.kernel.run, state, batch, len(self.tables.ids))
        else:
            self.kernel.run(state, batch)
        if len(station) and not self.tables.state.up.all():
            self.tables.disturbed = True
        return batch

    def answers(self, batch: Decisions) -> Answers:
        prices, terms = self.tables.prices, self.tables.state.contents["terms"][batch.content]
        caching = [0.0] * len(terms)
        bought = np.flatnonzero(batch.cache_at != NONE)
        for row, *copy in zip(
            *(a.tolist() for a in (bought, terms[bought], batch.cache_at[bought])), strict=True
        ):
            caching[row] = float(prices.copy_cost(*copy))
        distances = self.costs.distance[batch.station, batch.source]
        return {
            "fetch_from": self._names[batch.source].tolist(),
            "cache_at": self._names[batch.cache_at].tolist(),
            "fill_from": self._names[batch.fill_from].tolist(),
            "hit": batch.hit.tolist(),
            "caching_cost": caching,
            "attrition_cost": prices.attrition_costs(terms, distances).tolist(),
        }

    def add_hits(self, stations: Sequence[str], contents: Sequence[str], counts: Sequence[int]) -> None:
        """Count requests that stations served from their own copies."""
        check_lengths(station=stations, content=contents, count=counts)
        station = np.array(self.costs.numbers(stations), np.int32)
        if not 0 <= min(counts, default=0) <= max(counts, default=0) <= MAX_COUNT:
            raise InvalidInputError(f"count: every count must be from 0 to {MAX_COUNT:,}")
        if sum(self.served().values()) + sum(counts) > MOST_REQUESTS:
            raise LimitError(f"count: a period holds at most {MOST_REQUESTS:,} requests; close this one")
        content = self.numbers(contents)
        reports.add_hits(
            self.tables.prepare(content, len(content)), station, content, np.array(counts, np.int64)
        )

    def purge(self, content: str) -> list[str]:
        """Drop a content's copies and clear its counts. Demand and the bill stand. Returns who held it."""
        number = self._number(content)
        cells = cells_of(self.tables.state, np.array([number], np.int32))
        held = self.tables.take_cells(cells)
        self.tables.edit_cells(cells, misses=0, holds=False)
        self.tables.state.notes[number] = 0
        self.tables.disturbed |= len(cells) > 0
        return [self.costs.stations[k] for k in sorted(held["station"][held["holds"]].tolist())]

    def set_status(self, down: Collection[str], wiped: Collection[str] = ()) -> list[tuple[str, str]]:
        """Say which stations are down, and which have lost their copies. Returns those copies."""
        tables, cells = self.tables, self.tables.cells
        is_down, is_wiped = (
            np.isin(np.arange(self.costs.origin), self.costs.numbers([*s])) for s in (down, wiped)
        )
        copies = np.flatnonzero(cells["holds"]).astype(np.int32)
        holders = cells["station"][copies]
        lost, erased = copies[(tables.state.up & (is_down | is_wiped))[holders]], copies[is_wiped[holders]]
        tables.disturbed |= len(cells) > 0 and bool(is_down.any() or is_wiped.any())
        tables.set_up(~is_down)
        tables.edit_cells(erased, holds=False)
        contents = np.unique(cells["content"][lost])
        state = tables.prepare(contents, len(cells_of(tables.state, contents)))
        reports.restart_counts(state, lost)
        forget_rows(state, contents)
        return self.copies(erased)

    def copies(self, cells: Numbers) -> list[tuple[str, str]]:
        """(station, content) for each of those cells."""
        pairs = self.tables.take_cells(cells)[["station", "content"]].tolist()
        return [(self.costs.stations[station], self.tables.ids[content]) for station, content in pairs]

    def table(self, content: str) -> ContentTable:
        number, s, stations = self._number(content), self.tables.state, self.costs.stations
        accounts, terms, row = self.accounts([number]), self.tables.terms(number), row_of(s, number)
        cells = np.sort(accounts.cells, order="station")
        step = EXACT.multiply(terms.attrition_weight, self.costs.unit)
        charging = np.flatnonzero((s.potentials[row] > 0) & (s.price[s.contents["prices"][number]] != NEVER))
        counts, demand = (
            {stations[i]: count for i, count in cells[["station", name]].tolist() if count}
            for name in ("misses", "demand")
        )
        return ContentTable(
            content=Content.from_terms(content, terms),
            holders=[stations[k] for k in cells["station"][cells["holds"]].tolist()],
            sources=dict(zip(stations, self._names[s.places["source"][row]].tolist(), strict=True)),
            potentials={stations[k]: EXACT.multiply(step, int(s.potentials[row, k])) for k in charging},
            counts=counts,
            demand=demand,
            charges=accounts.bill("content").get(content, Charges()),
        )

    def accounts(self, contents: Sequence[int] | None = None) -> Accounts:
        """The accounts as they stand. For some contents only, just their bill by content is right."""
        tables, carried = self.tables, self.carried
        if contents is None:
            cells = tables.take_cells(np.arange(len(tables.cells), dtype=np.int32))
        else:
            cells = tables.take_cells(cells_of(tables.state, np.array(contents, np.int32)))
            ids, earlier = (tables.ids[number] for number in contents), carried["content"]
            carried = {"content": {content: earlier[content] for content in ids if content in earlier}}
        terms = tables.state.contents["terms"][cells["content"]]
        ids_now = tables.ids[:] if contents is None else tables.ids
        return Accounts(self.costs.stations, ids_now, tables.prices, cells, terms, carried)

    def charges(self) -> Charges:
        return self.accounts().total()

    def demand(self) -> Demand:
        return self.accounts().demand()

    def served(self) -> dict[str, int]:
        """How many requests were served by the station itself, by a neighbour and by the origin."""
        return {source: int(self.tables.head[source]) for source in ("local", "neighbour", "origin")}

    def guarantee(self, requests: int) -> float | None:
        """The proven bound on online over optimum when the busiest content had that many requests."""
        bound = self.kernel.guarantee
        return None if bound is None or self.tables.disturbed else bound(requests)

    def _kernel_for(self, policy: Policy) -> Kernel:
        if isinstance(policy, type) or not callable(getattr(policy, "choose", None)):
            raise InvalidInputError(f"policy: expected an object with a method choose(miss), not {policy!r}")
        return Kernel(lambda _, batch: run_policy(policy, self.costs, self.tables, batch))

    def _number(self, content: str) -> int:
        number = self.tables.numbering.get(content)
        if number is None:
            raise NotFoundError(f"content {content!r} has been neither registered nor requested")
        return number

    def _checked(self, stations: ArrayLike, contents: ArrayLike) -> list[Numbers]:
        """Kernels check no bounds."""
        columns = []
        for name, values, end in (
            ("station", stations, self.costs.origin),
            ("content", contents, len(self.tables.ids)),
        ):
            column = np.asarray(values)
            if len(column) and not (column.dtype.kind in "iu" and column.min() >= 0 and column.max() < end):
                raise InvalidInputError(f"{name}: every number must be a whole one from 0 to {end - 1}")
            columns.append(np.require(column, np.int32, ("C", "W")))
        return columns


def check_prices(costs: CostMatrix, contents: Sequence[Content], terms: Sequence[Terms]) -> None:
    """Refuse a price that no potential could reach within 64 bits."""
    usual = max(filter(None, costs.caching), default=ZERO)
    for row in {price_key(each): row for row, each in enumerate(terms)}.values():
        step = EXACT.multiply(terms[row].attrition_weight, costs.unit)
        highest = EXACT.multiply(step, HIGHEST_PRICE)
        own = (cost for _, cost in terms[row].caching_costs)
        dearest = max(filter(None, costs.caching_costs(terms[row]) if usual > highest else own), default=0)
        if step and dearest > highest:
            raise InvalidInputError(
                f"content {contents[row].id!r}: a caching cost of {dearest} is more than "
                f"{HIGHEST_PRICE:.0e} times the smallest step of attrition, {step} "
                "(attrition_weight × the network's unit); use null where it must not be cached"
            )
