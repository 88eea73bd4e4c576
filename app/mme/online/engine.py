"""The online algorithm for one network, with no server and no store."""

import contextlib
import time
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from mme.errors import InvalidInputError, LimitError, NotFoundError
from mme.model import Content, CostMatrix, Network
from mme.model.values import MAX_COUNT, MAX_TIME, Floats, check_ids, check_lengths
from mme.online.answers import Answers, Decided, add_orders, answers_to, join_decided
from mme.online.changes import holders, registration
from mme.online.content_table import ContentTable, table_of
from mme.online.orders import Orders
from mme.online.periods.clock import MOST_SECONDS_AHEAD, PeriodClock
from mme.online.policies.batch_order import run_by_content
from mme.online.policies.custom import Policy, kernel_for
from mme.online.policies.registry import kernel_of
from mme.online.tables import bulk_changes
from mme.online.tables.prices import UNPRICED
from mme.online.tables.state import Decisions, Numbers

DEFAULT_CACHE_BYTES: Final = 256 * 2**20
#: So that demand can be summed in 64 bits, across shards too.
MOST_REQUESTS: Final = 10**17


class Engine(PeriodClock):
    """Decides requests for one network and keeps its bill. Not safe to share between threads.

    A `policy` of your own takes the place of the one that the network names. Pass `costs` to share the
    cheapest paths between engines. A method that gets a wrong argument raises InvalidInputError and changes
    nothing.

    Public: `network`, `costs`, `register`, `decide`, `numbers`, `decide_numbers`, `add_hits`, `preheat`,
    `release`, `report_sizes`, `purge`, `set_status`, `table`, `used`, `charges`, `demand`, `served`,
    `events`, `guarantee`, `period`, `period_bounds`, `close_period`, `take_closed` and `forget_cold`. The
    rest is for the controller.
    """

    def __init__(
        self,
        network: Network,
        costs: CostMatrix | None = None,
        *,
        policy: Policy | None = None,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
    ) -> None:
        kernel = kernel_of(network) if policy is None else kernel_for(policy, lambda: self.tables)
        super().__init__(network, kernel, costs or CostMatrix(network), cache_bytes)
        self._policy_may_fail = policy is not None

    def decide(
        self, stations: Sequence[str], contents: Sequence[str], times: Sequence[float] | None = None
    ) -> Answers:
        """Answer requests, as if one by one in order. Without `times`, they happen now.

        On a network that renews, a request at or past the period's end closes it first.
        """
        check_lengths(station=stations, content=contents, time=times)
        numbers = self.costs.numbers(stations)
        when = np.full(len(numbers), time.time()) if times is None else _checked_times(times)
        return self.decide_checked(
            numbers, check_ids(list(contents)), when, own_times=times is not None
        ).answers()

    def decide_checked(
        self, stations: ArrayLike, contents: Sequence[str], times: ArrayLike, *, own_times: bool
    ) -> Decided:
        """`decide` for columns that are known to be valid, with the stations by number.

        `own_times` says whether the last request brought its time, which then rules the network's clock.
        """
        station = np.ascontiguousarray(stations, np.int32)
        when = np.ascontiguousarray(times, np.float64)
        parts = []
        with self._all_or_nothing(contents) if self._policy_may_fail else contextlib.nullcontext():
            for rows in self._by_period(when):
                batch = _unanswered(station[rows], self.tables.numbers(contents[rows]), when[rows])
                self._run(batch, own_times)
                decided = answers_to(self.tables, batch)
                if self._transaction:
                    add_orders(self._transaction.orders, decided, self.tables, batch)
                parts.append(decided)
        return parts[0] if len(parts) == 1 else join_decided(parts, np.arange(len(station)))

    def numbers(self, contents: Sequence[str]) -> Numbers:
        """The numbers that `decide_numbers` knows these contents by. From now on, no number ever changes."""
        self._keep_numbers = True
        return self.tables.numbers(check_ids(list(contents)))

    def decide_numbers(self, stations: ArrayLike, contents: ArrayLike, times: ArrayLike) -> Decisions:
        """`decide` on arrays: stations in the network's order, and contents from `numbers`."""
        station = _checked_numbers("station", stations, self.costs.origin)
        content = _checked_numbers("content", contents, len(self.tables.ids))
        when = _checked_times(times) if self.network.renew else np.require(times, np.float64, ("C", "W"))
        check_lengths(station=station, content=content, time=when)
        self._keep_numbers = True
        batch = _unanswered(station, content, when)
        with self._all_or_nothing(()) if self._policy_may_fail else contextlib.nullcontext():
            for rows in self._by_period(when):
                self._run(Decisions._make(column[rows] for column in batch), own_times=True)
        return batch

    def add_hits(
        self,
        stations: Sequence[str],
        contents: Sequence[str],
        counts: Sequence[int],
        times: Sequence[float] | None = None,
    ) -> None:
        """Count requests that stations served from their own copies, the last of each row at its time.

        Raises LimitError if the period would have more requests than can be counted.
        """
        check_lengths(station=stations, content=contents, count=counts, time=times)
        station = np.array(self.costs.numbers(stations), np.int32)
        ids = check_ids(list(contents))
        when = None if times is None else _checked_times(times)
        if not 0 <= min(counts, default=0) <= max(counts, default=0) <= MAX_COUNT:
            raise InvalidInputError(f"count: every count must be from 0 to {MAX_COUNT:,}")
        if sum(self.served().values()) + sum(counts) > MOST_REQUESTS:
            raise LimitError(f"count: a period holds at most {MOST_REQUESTS:,} requests; close this one")
        count = np.array(counts, np.int64)
        for rows, used_at in self._hits_by_period(when, len(ids)):
            content = self.tables.numbers(ids[rows])
            s = self.tables.prepare(content, len(content))
            bulk_changes.add_hits(s, station[rows], content, count[rows], used_at)
            if self.kernel.on_hits:
                self.kernel.on_hits(s, station[rows], content, count[rows], used_at)

    def register(self, contents: Sequence[Content]) -> None:
        """Set the terms of some contents. Raises ConflictError if that would change the open bill."""
        self.costs.check_contents(contents)
        given = [content.terms for content in contents]
        registration.check_prices(self.costs, contents, given)
        self.advance(time.time())
        terms = registration.terms_to_register(self.tables, contents, given, self.carried["content"])
        self._record(registration.register(self.tables, contents, terms))

    def check_unchanged(self, contents: Sequence[Content]) -> None:
        """Raise the ConflictError that `register` would."""
        known = [content for content in contents if content.id in self.tables.numbering]
        given = [content.terms for content in known]
        registration.terms_to_register(self.tables, known, given, self.carried["content"])

    def report_sizes(self, contents: Sequence[str], sizes: Sequence[float | None]) -> Orders:
        """Take the sizes that stations saw; None means "must not be cached". Returns the drops that follow.

        Only on a `measured` network does a number set a size. The first one prices the content's part of the
        open bill again, and a different one after that takes effect in the next period.
        """
        registration.check_sizes(contents, sizes)
        self.advance(time.time())
        return self._record(registration.report_sizes(self.tables, contents, sizes))

    def preheat(self, stations: Sequence[str], contents: Sequence[str]) -> Orders:
        """Order those copies now, billed as planned. Returns the orders, with any evictions first.

        A copy that is there costs nothing. It is refused if a station is down, or cannot hold all of its
        rows.
        """
        copies = holders.read_copies(self.tables, stations, contents)
        self.advance(time.time())
        return self._record(holders.preheat(self.tables, copies))

    def check_preheat(self, stations: Sequence[str], contents: Sequence[str]) -> None:
        """Raise the InvalidInputError that `preheat` would."""
        holders.check_preheat(self.tables, holders.read_copies(self.tables, stations, contents))

    def release(self, stations: Sequence[str], contents: Sequence[str]) -> Orders:
        """Those stations cannot hold those copies, and are not chosen for them again in this period.

        Returns the drops. A row for a copy that is not held does nothing.
        """
        copies = holders.read_copies(self.tables, stations, contents)
        self.advance(time.time())
        return self._record(holders.release(self.tables, copies))

    def purge(self, content: str, *, forget: bool = False) -> list[str]:
        """Drop a content's copies and clear its counts. Demand and the bill stand. Returns who held it.

        With `forget` its terms go too, at the latest when the period closes. Raises NotFoundError.
        """
        number = self._number(content)
        orders = self._record(holders.purge(self.tables, number))
        if forget:
            registration.forget_terms(self.tables, number, self.carried["content"])
        return orders.station

    def set_status(self, down: Collection[str], wiped: Collection[str] = ()) -> list[tuple[str, str]]:
        """Say which stations are down, and which were wiped. Returns lost copies as (station, content)."""
        return self._record(holders.set_status(self.tables, down, wiped)).copies()

    def table(self, content: str) -> ContentTable:
        """What is known of a content in the open period. Raises NotFoundError if that is nothing."""
        return table_of(self.tables, self._number(content), self.carried["content"])

    def used(self, stations: Sequence[str] | None = None) -> dict[str, Decimal]:
        """The total size of the copies at each station, or at those named."""
        return holders.used(self.tables, self.costs.stations if stations is None else stations)

    def _run(self, batch: Decisions, own_times: bool) -> None:
        tables, rows = self.tables, len(batch.station)
        s = tables.prepare(batch.content, 2 * rows)
        if self.kernel.separable and not tables.head["detailed"]:
            run_by_content(self.kernel.run, s, batch, len(tables.ids))
        else:
            self.kernel.run(s, batch)
        if rows:
            tables.head["own_times"] = own_times
            # The guarantee needs every copy that earns its price to be bought.
            unsized = self.network.measured and (s.contents["prices"][batch.content] == UNPRICED).any()
            if unsized or not s.up.all():
                tables.disturbed = True

    def _hits_by_period(self, times: Floats | None, count: int) -> Iterator[tuple[slice, Floats]]:
        """Split rows of hits where periods end, and give each row the time at which its copy was used."""
        now, head = time.time(), self.tables.head
        if self.network.renew and count and np.isnan(head["start"]):
            # These hits are on preheated copies, and begin period 1. Stations stamp hits even where requests
            # bring no times, so only a time far from the present shows that a trace is being replayed.
            if times is None or abs(times.max() - now) <= MOST_SECONDS_AHEAD:
                self._move_clock(now)
        else:
            self.advance(now)
        if times is None:
            yield slice(None), np.full(count, self.tables.head["now"])
        elif not head["own_times"] and not np.isnan(head["start"]):
            yield slice(None), np.minimum(times, now)  # A station's clock may be ahead of the controller's.
        elif self.network.renew and count:
            head["own_times"] = True
            for rows in self._by_period(times):
                self.tables.head["now"] = max(self.tables.head["now"], times[rows].max())
                yield rows, times[rows]
        else:
            yield slice(None), times

    @contextlib.contextmanager
    def _all_or_nothing(self, contents: Sequence[str]) -> Iterator[None]:
        """If a user's policy fails, none of the batch is counted. Its contents stay known."""
        self.tables.numbers(contents)
        self.begin()
        try:
            yield
        except BaseException:
            self.rollback()
            raise
        self.commit()

    def _number(self, content: str) -> int:
        number = self.tables.numbering.get(content)
        if number is None:
            raise NotFoundError(f"content {content!r} has been neither registered nor requested")
        return number


def _unanswered(station: Numbers, content: Numbers, times: Floats) -> Decisions:
    source, cache_at, fill_from = [np.empty(len(station), np.int32) for _ in range(3)]
    return Decisions(station, content, times, source, cache_at, fill_from, np.empty(len(station), np.bool_))


def _checked_times(times: ArrayLike) -> Floats:
    when: Floats = np.require(times, np.float64, ("C", "W"))
    if not (np.abs(when) <= MAX_TIME).all():
        raise InvalidInputError(f"time: every time must be a number of seconds within ±{MAX_TIME:g}")
    return when


def _checked_numbers(name: str, values: ArrayLike, end: int) -> Numbers:
    """Kernels check no bounds, so every number that they get is checked here."""
    column = np.asarray(values)
    if len(column) and not (column.dtype.kind in "iu" and column.min() >= 0 and column.max() < end):
        raise InvalidInputError(f"{name}: every number must be a whole one from 0 to {end - 1}")
    return np.require(column, np.int32, ("C", "W"))
