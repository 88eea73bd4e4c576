"""A network as its owner describes it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Final, Self

from pydantic import FailFast, Field, StrictBool, model_validator

from mme.errors import InvalidInputError
from mme.model.values import MAX_TIME, ORIGIN, Cost, Id, Model, Number, Seed, Time, check_unique

if TYPE_CHECKING:
    import networkx as nx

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

    @staticmethod
    def from_networkx(
        graph: "nx.Graph[Any]", *, note: Callable[[str], None] = lambda _: None, **options: Any
    ) -> "Network":
        """Return the network of a networkx graph of any kind, whose attributes are read as a graph file's.

        `options` are those of `mme.formats.TopologyOptions`, such as `caching_cost` and `cost_per_km`, and
        give what the graph does not. `note` hears each such assumption. A graph with no edges gets links
        only from `radius` or `neighbours`. Raises `InvalidInputError` for a wrong attribute or option.
        """
        from mme.formats.topology import convert_networkx

        return convert_networkx(graph, options, note)

    def to_networkx(self) -> "nx.Graph[str]":
        """Return an undirected graph, which `from_networkx` turns back into the same network.

        A node has its station's two costs, and its capacity and position if it has them. An edge has its
        `cost`, also as `weight`; of parallel links only the cheapest is kept. The policy and the other
        settings are attributes of the graph.
        """
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph(**self.model_dump(exclude={"stations", "links"}, exclude_none=True))
        for station in self.stations:
            costs = {"caching_cost": station.caching_cost, "origin_cost": station.origin_cost}
            graph.add_node(station.id, **costs | station.model_dump(exclude={"id"}, exclude_none=True))
        for link in self.links:
            cost = min(link.cost, graph.get_edge_data(link.source, link.target, {}).get("cost", link.cost))
            graph.add_edge(link.source, link.target, cost=cost, weight=cost)
        return graph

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
