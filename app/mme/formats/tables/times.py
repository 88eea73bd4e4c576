"""A column of times as seconds since 1970: epoch numbers, ISO 8601, and the dates of logs and people."""

import math
import re
from datetime import date, datetime
from typing import Final

import numpy as np

from mme.formats.options import SHEET_DAYS, TIME_UNITS, TraceOptions
from mme.formats.tables.column_names import SECONDS_IN, plain
from mme.formats.tables.numbers import AmbiguousError, is_number
from mme.formats.tables.table import Block, Table
from mme.model.values import MAX_TIME, Floats

_EPOCH: Final = datetime(1970, 1, 1)
#: Where each finer unit begins. 10^11 is the year 5138 in seconds, and 1973 in milliseconds.
_UNIT_STARTS: Final = (1e11, 1e14, 1e17)
#: The years 1970 and 2100 in a spreadsheet's days.
_SHEET_1970, _SHEET_2100 = 25569, 73051
_UNIT_IN_NAME: Final = re.compile(r"(?:time|stamp|ts|epoch)([mun]s)$")
_COMPACT: Final = re.compile(r"((?:19|20)\d{6})(\d{6})")
_CLOCK: Final = re.compile(
    r"(?<!\d)(\d\d?):([0-5]\d)(?::((?:[0-5]\d|60)(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"(z|utc|gmt)?(?:([-+])([01]\d):?([0-5]\d)?)?",
    re.IGNORECASE,
)
_WORD: Final = re.compile(r"\d+|[^\W\d]+")
_MONTHS: Final = "january february march april may june july august september october november december"
_MONTH: Final = {name[:end]: month for month, name in enumerate(_MONTHS.split(), 1) for end in (3, 4, 9)}
_WEEKDAYS: Final = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS: Final = {"t", "at", "utc", "gmt"} | {name[:end] for name in _WEEKDAYS.split() for end in (3, 9)}
_YEAR_LAST: Final = re.compile(r"^\[?(\d\d?)[-/](\d\d?)[-/]\d\d", re.MULTILINE)


class Times:
    """Reads one table's times. Its first rows say whether they are numbers or dates."""

    def __init__(self, table: Table, options: TraceOptions) -> None:
        self._notes = table.notes
        self._order = options.date_order
        in_name = _UNIT_IN_NAME.search(plain(table.names.get("time", "")))
        unit = in_name[1] if in_name else table.units.get("time")
        self._given_unit = options.time_unit or (
            unit if unit in SECONDS_IN and SECONDS_IN[unit] != 1 else None
        )
        self._unit = self._given_unit
        self._numeric: bool | None = None
        self._days: dict[str, float] = {}

    def read(self, block: Block) -> Floats:
        """Return the block's times in seconds, and reject the rows that have none."""
        if not len(block):
            return np.empty(0)
        cells = block.cells
        if "time" not in cells:
            cells["time"] = cells["date"]
        elif "date" in cells:
            cells["time"] = _joined(cells["date"], cells["time"])
        if self._numeric is None:
            first = [cell for cell in cells["time"][:100] if cell]
            self._numeric = 2 * sum(is_number(c) and not _COMPACT.fullmatch(c) for c in first) >= len(first)
        return self._from_numbers(block) if self._numeric else self._from_dates(block)

    def _from_numbers(self, block: Block) -> Floats:
        values = block.numbers("time", -math.inf, math.inf, needed=True)
        if not self._given_unit:
            units = np.searchsorted(_UNIT_STARTS, np.abs(values), side="right")
            if self._unit is None:
                self._unit = list(TIME_UNITS)[np.bincount(units[np.isfinite(values)], minlength=1).argmax()]
                if ((values > _SHEET_1970) & (values < _SHEET_2100)).all():
                    self._notes.say("read times as seconds; for a spreadsheet's dates, give --time-unit day")
            other = units != list(TIME_UNITS).index(self._unit)
            block.reject_where("time", other, f"is not in {self._unit}, as the others are; give --time-unit")
            if self._unit != "s":
                self._notes.count("read", len(block) - other.sum(), "time", f" as {self._unit} since 1970")
        if self._unit == SHEET_DAYS:
            values = np.round((values.clip(-MAX_TIME, MAX_TIME) - _SHEET_1970) * 86400, 3)
        elif (seconds := SECONDS_IN[self._unit or "s"]) < 1:
            values /= round(1 / seconds)
        else:
            values = values.clip(-2 * MAX_TIME, 2 * MAX_TIME) * seconds
        block.reject_where("time", np.abs(values) > MAX_TIME, "is too far from 1970")
        return values

    def _from_dates(self, block: Block) -> Floats:
        cells = block.cells["time"]
        distinct = dict.fromkeys(cells)
        self._order = self._order or _proven_order("\n".join(distinct))
        seconds, zoneless = {}, set()
        for cell in distinct:
            try:
                seconds[cell], zoned = self._moment(cell)
            except AmbiguousError as error:
                raise block.refuse("time", AmbiguousError(cell, error.cause), cells) from None
            except (ValueError, OverflowError):
                seconds[cell], zoned = math.nan, True
            if not zoned:
                zoneless.add(cell)
        self._notes.count("assumed UTC for", sum(map(zoneless.__contains__, cells)), "time", " with no zone")
        self._days.clear()
        values = np.fromiter(map(seconds.__getitem__, cells), np.float64, len(cells))
        block.reject_where("time", np.isnan(values), "is not a date and time")
        return values

    def _moment(self, text: str) -> tuple[float, bool]:
        """The seconds since 1970, and whether the text names its zone."""
        try:
            moment = datetime.fromisoformat("T".join(c.groups()) if (c := _COMPACT.fullmatch(text)) else text)
        except ValueError:
            pass
        else:
            return (moment.timestamp(), True) if moment.tzinfo else ((moment - _EPOCH).total_seconds(), False)
        clock = _CLOCK.search(text)
        if clock is None:
            return self._day(text), False
        hour, minute, second, half, utc, sign, zone_hours, zone_minutes = clock.groups("")
        if int(hour) > (12 if half else 24):
            raise ValueError(text)
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        minutes = 60 * hours + int(minute)
        if sign:
            minutes -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
        rest = f"{text[: clock.start()]} {text[clock.end() :]}"
        day = 0 if rest == " " else self._day(rest)
        return day + 60 * minutes + float(second.replace(",", ".") or 0), bool(utc or sign)

    def _day(self, text: str) -> float:
        if text not in self._days:
            self._days[text] = (self._date(text) - _EPOCH.date()).total_seconds()
        return self._days[text]

    def _date(self, text: str) -> date:
        first, second, year = (word for word in _WORD.findall(text.lower()) if word not in _FILLERS)
        if first in _MONTH:
            month, day = first, second
        elif len(first) == 4:
            year, month, day = first, second, year
        elif second in _MONTH or (self._order or ("dmy" if "." in text else None)) == "dmy":
            day, month = first, second
        elif self._order == "mdy" or int(first) == int(second):
            month, day = first, second
        elif 1 <= int(first) <= 12 and 1 <= int(second) <= 12:
            raise AmbiguousError(text, "may have the day or the month first; give --date-order dmy or mdy")
        else:
            raise ValueError(text)
        century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
        return date(century + int(year), _MONTH.get(month) or int(month), int(day))


def _joined(days: list[str], times: list[str]) -> list[str]:
    """Put its day before each time that is only a clock's."""
    clocks = set(filter(_CLOCK.fullmatch, set(times)))
    if days.count(days[0]) < len(days):
        return [f"{day} {time}" if time in clocks else time for day, time in zip(days, times, strict=True)]
    moments = {clock: f"{days[0]} {clock}" for clock in clocks}
    return list(map(moments.get, times, times))


def _proven_order(text: str) -> str | None:
    """The order of day and month, if some date such as 13/01/2024 shows it and none shows the other."""
    pairs = {(int(first), int(second)) for first, second in set(_YEAR_LAST.findall(text))}
    orders = {"dmy" if a > b else "mdy" for a, b in pairs if 1 <= min(a, b) <= 12 < max(a, b) <= 31}
    return orders.pop() if len(orders) == 1 else None
