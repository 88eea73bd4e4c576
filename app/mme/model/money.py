"""Exact amounts. A float is read as the shortest decimal that prints it, so 0.1 is one tenth."""

import decimal
import functools
from dataclasses import dataclass
from decimal import Decimal
from typing import Final

#: Sums and products in this context are never rounded. Do not divide in it.
EXACT: Final = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
ZERO: Final = Decimal(0)


@functools.lru_cache(2**12)  # sizes and weights repeat, and a Decimal is slow to make and to hash
def exact(value: float) -> Decimal:
    """The shortest decimal that denotes this float."""
    return Decimal(repr(float(value) + 0.0))  # adding 0.0 turns -0.0 into 0.0


@dataclass(frozen=True, slots=True)
class Charges:
    """What some requests cost, in exact decimals. Charges can be added and subtracted."""

    requests: int = 0
    caching: Decimal = ZERO
    attrition: Decimal = ZERO
    planned: Decimal = ZERO
    """The part of `caching` that was spent on earlier periods' evidence or on the operator's word."""
    fills: Decimal = ZERO
    """The part of `caching` that paid for moving copies to their holders. It can overlap `planned`."""

    @property
    def total(self) -> Decimal:
        """Caching and attrition together."""
        return EXACT.add(self.caching, self.attrition)

    def __add__(self, other: "Charges") -> "Charges":
        return Charges(self.requests + other.requests, *map(EXACT.add, self.amounts, other.amounts))

    def __sub__(self, other: "Charges") -> "Charges":
        return Charges(self.requests - other.requests, *map(EXACT.subtract, self.amounts, other.amounts))

    @property
    def amounts(self) -> tuple[Decimal, Decimal, Decimal, Decimal]:
        """The fields that are money, in their order."""
        return self.caching, self.attrition, self.planned, self.fills

    def as_json(self) -> dict[str, float]:
        """`total`, `caching` and `attrition`, each rounded once to the nearest float."""
        return {
            "total": float(self.total),
            "caching": float(self.caching),
            "attrition": float(self.attrition),
        }
