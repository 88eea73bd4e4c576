"""A network as its owner describes it."""

from typing import Annotated, Self

from pydantic import FailFast, Field, model_validator

from mme.errors import InvalidInputError
from mme.model.values import MAX_TIME, ORIGIN, Cost, Id, Model, Number, Seed, check_unique


class Station(Model):
    """A base station."""

    id: Id
    caching_cost: Cost | None
    """The paper's f: the price of a copy per unit of size. Null means that the station cannot cache."""
    origin_cost: Cost | None = None
    """The cost of the station's own way to the origin, if it has one."""
    x: Number | None = None
    """In km."""
    y: Number | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None


class Link(Model):
    """An undirected link. Of parallel links the cheapest counts."""

    source: Id
    target: Id
    cost: Cost


class Network(Model):
    """Stations, links, and the policy that decides for them."""

    stations: Annotated[tuple[Station, ...], FailFast(), Field(json_schema_extra={"minItems": 1})]
    """Their order breaks ties: the one listed first wins."""
    links: Annotated[tuple[Link, ...], FailFast()] = ()
    policy: Annotated[str, Field(strict=True)] = "potential"
    period_seconds: Annotated[Number, Field(gt=0, le=2 * MAX_TIME)] | None = None
    """The horizon that a forecast plans for, from the period's first request."""
    seed: Seed = 0
    """For a randomised policy."""

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        ids = [station.id for station in self.stations]
        if not ids:  # not `min_length`, which would also complain after a bad first station
            raise InvalidInputError("stations: a network needs at least one")
        check_unique("stations", ids)
        if ORIGIN in ids:
            raise InvalidInputError(f"stations[{ids.index(ORIGIN)}].id: {ORIGIN!r} is no station's id")
        known = set(ids)
        for row, link in enumerate(self.links):
            for end, station in (("source", link.source), ("target", link.target)):
                if station not in known:
                    raise InvalidInputError(f"links[{row}].{end}: unknown station {station!r}")
        return self
