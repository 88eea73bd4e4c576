"""Network JSON, with the costs that it leaves out taken from the options."""

import math
from typing import Any, Final

from pydantic import ValidationError
from pydantic_core import from_json

from mme.formats.graphs.partial_network import Edge, assume_costs, link_costs
from mme.formats.notes import Notes
from mme.formats.options import TopologyOptions
from mme.model import Network
from mme.model.values import explain

#: What a controller's reply has beside the network itself.
_OF_A_REPLY: Final = ("name", "unit")
_COSTS: Final = ("caching_cost", "origin_cost", "cost_per_km", "link_cost")


def read_network(text: str, options: TopologyOptions, notes: Notes) -> Network:
    """Return the network of a JSON object. No station or link is renamed, moved, dropped or added."""
    try:
        document = {key: value for key, value in from_json(text).items() if key not in _OF_A_REPLY}
    except ValueError as error:
        raise notes.error(f"not valid JSON: {error}") from None
    stations, links = _objects(document, "stations"), _objects(document, "links")
    # Where some stations have an origin cost, the others are meant to go through them.
    gateways = any("origin_cost" in station for station in stations)
    assumed = assume_costs(stations, ["caching_cost"] + ["origin_cost"] * (not gateways), options, notes)
    unpriced = ["cost" not in link for link in links]
    for link in links:
        link.setdefault("cost", 0)  # a stand-in, until the ends and the positions are known to be valid
    try:
        network = Network.model_validate(document)
    except ValidationError as error:
        raise notes.error(explain(error)) from None
    if options.radius is not None or options.neighbours is not None:
        notes.say("kept the file's own links, so --radius and --neighbours have no effect")
    if options.coordinates not in (None, "km"):
        notes.say("network JSON has x and y in km, so --coordinates has no effect")
    if any(unpriced):
        return _priced(network, unpriced, options, notes)
    if not assumed and any(getattr(options, name) != getattr(TopologyOptions, name) for name in _COSTS):
        notes.say("the file has all its costs, so the options for them have no effect")
    return network


def _objects(document: dict[str, Any], field: str) -> list[dict[str, Any]]:
    """Whatever else stands there is left for the validation to name."""
    items = document.get(field)
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _priced(network: Network, unpriced: list[bool], options: TopologyOptions, notes: Notes) -> Network:
    number = {station.id: at for at, station in enumerate(network.stations)}
    edges = [
        Edge(number[link.source], number[link.target], math.nan if lacking else link.cost, math.nan)
        for link, lacking in zip(network.links, unpriced, strict=True)
    ]
    costs = link_costs(edges, network.stations, options, notes)
    links = tuple(
        link.model_copy(update={"cost": costs[edge.pair]}) if lacking else link
        for link, edge, lacking in zip(network.links, edges, unpriced, strict=True)
    )
    return network.model_copy(update={"links": links})
