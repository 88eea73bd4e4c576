"""A network as its owner describes it."""

from typing import Annotated, Final, Self

from pydantic import FailFast, Field, StrictBool, model_validator

from mme.errors import InvalidInputError
from mme.model.values import MAX_TIME, ORIGIN, Cost, Id, Model, Number, Seed, Time, check_unique

# A field that is not used is left out of the JSON, which a program of an earlier release would refuse.
_OPT_IN: Final = Field(exclude_if=lambda value: value is None or value is False)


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
    capacity: Annotated[Cost | None, _OPT_IN] = None
    """How much the station can hold, in the unit of content sizes. Null is unlimited."""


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
    """The length of a billing period: what `forecast` plans for, and when `renew` closes it."""
    seed: Seed = 0
    """For a randomised policy."""
    renew: Annotated[StrictBool, _OPT_IN] = False
    """Periods close by themselves, and copies that still pay are kept. It needs `period_seconds`."""
    period_start: Annotated[Time | None, _OPT_IN] = None
    """When period 1 begins, in epoch seconds. By default, at the first request."""
    measured: Annotated[StrictBool, _OPT_IN] = False
    """Sizes come from what stations report, and no copy is ordered before its size is known."""
    bill_fills: Annotated[StrictBool, _OPT_IN] = False
    """An order also costs the transfer from `fill_from` to the new holder."""

    @property
    def has_capacities(self) -> bool:
        """Whether any station's disk is finite."""
        return any(station.capacity is not None for station in self.stations)

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        ids = [station.id for station in self.stations]
        if not ids:  # not `min_length`, which would also complain after a bad first station
            raise InvalidInputError("stations: a network needs at least one")
        if self.renew and self.period_seconds is None:
            raise InvalidInputError("period_seconds: a network with `renew` needs it")
        check_unique("stations", ids)
        if ORIGIN in ids:
            raise InvalidInputError(f"stations[{ids.index(ORIGIN)}].id: {ORIGIN!r} is no station's id")
        known = set(ids)
        for row, link in enumerate(self.links):
            for end, station in (("source", link.source), ("target", link.target)):
                if station not in known:
                    raise InvalidInputError(f"links[{row}].{end}: unknown station {station!r}")
        return self
