"""When periods end: on a schedule, by the requests' times or the controller's clock, or on demand."""

import math
import time
from collections.abc import Iterator
from fractions import Fraction
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from mme.errors import InvalidInputError
from mme.model.money import exact
from mme.model.values import Floats
from mme.online.orders import drop_orders
from mme.online.periods.next_period import next_tables
from mme.online.periods.open_period import ClosedPeriod, OpenPeriod
from mme.online.policies.renewal import Ending

#: On a network that renews, a time may be this far ahead of the controller's clock.
MOST_SECONDS_AHEAD: Final = 86_400


class PeriodClock(OpenPeriod):
    """The part of `Engine` that keeps time, and closes periods."""

    def check_times(self, times: ArrayLike) -> None:
        """Raise InvalidInputError if one of these times would close a renewing network's periods for good."""
        if self.network.renew and (latest := np.max(times, initial=0)) > time.time() + MOST_SECONDS_AHEAD:
            raise InvalidInputError(
                f"time: {latest:.15g} is more than a day ahead of the controller's clock, and this network "
                "renews; times are in seconds since 1970"
            )

    def is_due(self, now: float) -> bool:
        """Whether the period has a bill to close when the controller's clock reads `now`."""
        return self._follows_own_clock() and now >= self.tables.head["end"] and not self._is_empty()

    def advance(self, now: float) -> None:
        """Close the period if it is over by the controller's clock, unless requests bring their own times."""
        if self._follows_own_clock():
            self._move_clock(now)

    def close_period(self) -> ClosedPeriod:
        """End the period now, and return it. A network that renews keeps what pays, and others drop all.

        On a network that renews, the next period ends when this one would have.
        """
        now = time.time()
        if self.is_due(now):
            self.advance(now)
            return self.closed[-1]
        self.advance(now)
        head = self.tables.head
        start, end = self.period_bounds
        if start is not None and head["own_times"]:
            now = float(head["now"])
        now = max(now, start or -math.inf)
        if self.network.renew:
            share = 0 if start is None else (now - start) / (self.network.period_seconds or 1)
            self._close(now, Ending(share, idle=0))
            if end is not None:
                self.set_bounds(now, end)
        else:
            self._close(now, None)
        return self.closed[-1]

    def scheduled_bounds(self, now: float) -> tuple[float, float]:
        """The start and the end of the scheduled period that has this moment in it."""
        anchor = Fraction(exact(self.tables.head["anchor"]))
        length = Fraction(exact(self.network.period_seconds or 1))
        start = anchor + (Fraction(exact(now)) - anchor) // length * length
        # A period can be shorter than the step between two floats.
        return float(start), max(float(start + length), math.nextafter(now, math.inf))

    def _by_period(self, times: Floats) -> Iterator[slice]:
        """Split rows where periods end. Before each part, its period is opened."""
        if not self.network.renew:
            first = self.network.period_start
            if first is not None and len(times) and self.period == 1 and self.period_bounds[0] is None:
                self.tables.head["start"] = self.tables.head["now"] = first
            yield slice(None)
            return
        latest, row = np.maximum.accumulate(times), 0
        while True:
            if row < len(times):
                self._move_clock(float(latest[row]))
            end = max(row, int(latest.searchsorted(self.tables.head["end"])))
            yield slice(row, end)
            row = end
            if row == len(times):
                return

    def _follows_own_clock(self) -> bool:
        """Whether it renews, has begun, and goes by the controller's clock and not by the requests' times."""
        head = self.tables.head
        return self.network.renew and not math.isnan(head["start"]) and not head["own_times"]

    def _move_clock(self, now: float) -> None:
        """Open the period of a renewing network that has this moment in it, unless a later one is open."""
        head, length = self.tables.head, self.network.period_seconds or 1
        if math.isnan(head["start"]):
            head["anchor"] = now if self.network.period_start is None else self.network.period_start
            self.set_bounds(*self.scheduled_bounds(max(now, head["anchor"])))
        elif now >= head["end"]:
            ended = float(head["end"])
            start, end = self.scheduled_bounds(now)
            idle = round(min((start - ended) / length, 2**31))
            self._close(None if self._is_empty() else ended, Ending((ended - head["start"]) / length, idle))
            self.set_bounds(start, end)
        self.tables.head["now"] = max(self.tables.head["now"], now)

    def _is_empty(self) -> bool:
        return not (
            any(self.served().values()) or self.carried["provider"] or self.tables.cells["copies"].any()
        )

    def _close(self, end: float | None, ending: Ending | None) -> None:
        """Start the next period. Without an `end`, the present one was empty and leaves no bill."""
        carry = self.kernel.carry_over(self.tables, ending) if ending else None
        new, dropped = next_tables(self.tables, carry, keep_numbers=self._keep_numbers)
        orders = self._record(drop_orders(self.tables, dropped))
        bounds = None if end is None else (self.period_bounds[0], end)
        if bounds:
            self._file_closed(bounds, orders)
            new.head["closed"] += 1
        self._replace(new, bounds)
