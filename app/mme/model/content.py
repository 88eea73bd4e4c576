"""Contents, and the terms on which they are cached."""

from decimal import Decimal
from typing import Annotated, Final, NamedTuple

from pydantic import Field

from mme.model.money import exact
from mme.model.values import MAX_COST, Cost, Id, Model, Number


class Terms(NamedTuple):
    """All of a content but its id, in exact numbers. Contents with equal terms share their price tables."""

    size: Decimal = Decimal(1)
    provider: str = "default"
    attrition_weight: Decimal = Decimal(1)
    caching_costs: tuple[tuple[str, Decimal | None], ...] = ()


DEFAULT_TERMS: Final = Terms()


class Content(Model):
    """A content. It needs registering only to differ from these defaults."""

    id: Id
    size: Annotated[Number, Field(gt=0, le=MAX_COST)] = 1
    """Every cost is per unit of size."""
    provider: Id = "default"
    """Who pays."""
    attrition_weight: Cost = 1
    """Multiplies every attrition cost of this content."""
    caching_costs: dict[Id, Cost | None] | None = None
    """Replaces the caching cost of the stations named. Null keeps the content out of a station."""

    @property
    def terms(self) -> Terms:
        """All of it but its id, in exact numbers."""
        own = sorted((self.caching_costs or {}).items())
        costs = tuple((station, None if cost is None else exact(cost)) for station, cost in own)
        return Terms(exact(self.size), self.provider, exact(self.attrition_weight), costs)

    @classmethod
    def from_terms(cls, content: str, terms: Terms) -> "Content":
        """The content with that id on those terms."""
        costs = {station: None if cost is None else float(cost) for station, cost in terms.caching_costs}
        return cls(
            id=content,
            size=float(terms.size),
            provider=terms.provider,
            attrition_weight=float(terms.attrition_weight),
            caching_costs=costs or None,
        )
