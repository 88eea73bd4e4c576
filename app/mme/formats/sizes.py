"""Sizes as people write them, such as `500GB` or `1.5 TiB`, and capacities such as `5%`."""

import re
from decimal import Decimal
from typing import Final, NamedTuple

from mme.errors import InvalidInputError
from mme.formats.notes import quoted
from mme.model.values import MAX_COST

#: The bytes in each unit, by its name in lower case.
BYTES_IN: Final = {"b": 1, "byte": 1, "bytes": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgtpe", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("i", 1024), ("ib", 1024))
}
_AMOUNT: Final = re.compile(r"\s*\+?((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([a-z]*|%)\s*", re.ASCII)


class Capacity(NamedTuple):
    """How much the stations may hold: a size for each, or a percentage for all of them together."""

    amount: float
    is_percentage: bool

    def per_station(self, total_size: float, stations: int) -> float:
        """Return one station's capacity, given the size of all distinct contents and the station count."""
        return total_size * self.amount / (100 * stations) if self.is_percentage else self.amount


def parse_size(text: str) -> float:
    """Return the bytes in a size such as `500GB` or `1.5 TiB`. A bare number is returned as it is.

    `kB`, `MB` and so on are powers of 1,000, and `KiB`, `MiB` and so on are powers of 1,024. Letter case
    does not matter. Raises `InvalidInputError` for anything else, and for a size above 10^18.
    """
    return _amount(text, BYTES_IN, "a size, such as 2500, 500GB or 1.5TiB")


def parse_capacity(text: str) -> Capacity:
    """Return the capacity in a percentage such as `5%`, or in a size as `parse_size` takes it.

    Raises `InvalidInputError` for anything else.
    """
    amount = _amount(text, BYTES_IN | {"%": 1}, "a capacity, such as 5%, 2500, 500GB or 1.5TiB")
    return Capacity(amount, is_percentage="%" in text)


def _amount(text: str, units: dict[str, int], expected: str) -> float:
    match = _AMOUNT.fullmatch(text.lower())
    if match is None or (match[2] and match[2] not in units):
        raise InvalidInputError(f"{quoted(text)} is not {expected}")
    amount = float(Decimal(match[1]) * units.get(match[2], 1))
    if amount > MAX_COST:
        raise InvalidInputError(f"{quoted(text)} is more than {MAX_COST:g}")
    return amount
