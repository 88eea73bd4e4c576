"""A topology as its file gives it, and the network that the options make of it."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np

from mme.errors import LimitError
from mme.formats.links import distances, link_positions
from mme.formats.notes import Notes
from mme.formats.options import TopologyOptions
from mme.model import ORIGIN, Link, Network, Station
from mme.model.values import MAX_COST, NOT_IDS

_NEIGHBOURS: Final = 3
_LINK_COST: Final = 1.0


class Site(NamedTuple):
    """A station as a file gives it. Its name may be empty or repeated, and its costs may be missing."""

    name: str
    values: dict[str, float | None]
    """Those of `Station`'s fields that the file gives."""


class Edge(NamedTuple):
    """A link as a file gives it. Its ends are indexes of sites, and NaN is a value that is not given."""

    source: int
    target: int
    cost: float
    length: float

    @property
    def pair(self) -> tuple[int, int]:
        """Its two ends, the lower number first."""
        return min(self.source, self.target), max(self.source, self.target)


@dataclass
class PartialNetwork:
    """What a file says of a network, before anything is assumed."""

    sites: list[Site] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    position_unit: str | None = None
    """Of x and y, if their names give one."""
    length_unit: str | None = None
    crs: object = None
    """The coordinate reference system that the file declares."""
    assumed_km: bool = False
    """Whether costs rest on x and y for which nothing gave a unit."""
    wants_links: bool = True
    """Whether sites are linked by their positions if there are no edges."""


def complete(partial: PartialNetwork, options: TopologyOptions, notes: Notes) -> Network:
    """Return the network, with distinct ids, and with the costs and links that the file leaves out."""
    ids = _distinct_ids([site.name for site in partial.sites], notes)
    assume_costs([site.values for site in partial.sites], ("caching_cost", "origin_cost"), options, notes)
    stations = [
        Station.model_validate({"id": name, **site.values})
        for name, site in zip(ids, partial.sites, strict=True)
    ]
    if partial.edges and (options.radius is not None or options.neighbours is not None):
        notes.say("kept the file's own edges, so --radius and --neighbours have no effect")
    notes.count("took a capacity from the file for", sum(s.capacity is not None for s in stations), "station")
    if partial.assumed_km:
        notes.say("took x and y for km (--coordinates says otherwise)")
    edges = partial.edges or (_edges_by_position(stations, options, notes) if partial.wants_links else [])
    proper = [edge for edge in edges if edge.source != edge.target]
    notes.count("dropped", len(edges) - len(proper), "self-loop")
    cheapest = link_costs(proper, stations, options, notes)
    notes.count(
        "kept the cheapest edge between two stations, and dropped", len(proper) - len(cheapest), "other"
    )
    links = tuple(Link(source=ids[a], target=ids[b], cost=cost) for (a, b), cost in cheapest.items())
    return Network(stations=tuple(stations), links=links)


def assume_costs(
    stations: Sequence[dict[str, float | None]], names: Iterable[str], options: TopologyOptions, notes: Notes
) -> int:
    """Give each station the options' value for those of `names` that it lacks, and count them."""
    assumed = 0
    for name in names:
        cost, lacking = getattr(options, name), [station for station in stations if name not in station]
        for station in lacking:
            station[name] = cost
        notes.count(f"assumed {name.replace('_', ' ')} {cost:g} for", len(lacking), "station")
        assumed += len(lacking)
    return assumed


def _distinct_ids(names: list[str], notes: Notes) -> list[str]:
    """The first of a name keeps it, and the next ones become `name~2`, `name~3` and so on."""
    given, used, ids = set(names), Counter([ORIGIN]), list(names)
    for row, own in sorted(enumerate(names), key=lambda item: item[1] in NOT_IDS):
        name = str(row + 1) if own in NOT_IDS else own
        while True:
            used[name] += 1
            distinct = name if used[name] == 1 else f"{name}~{used[name]}"
            if distinct == own or distinct not in given:  # A made-up id never takes one that the file uses.
                break
        ids[row] = distinct
    nameless = sum(name in NOT_IDS for name in names)
    renamed = sum(own not in NOT_IDS and own != name for own, name in zip(names, ids, strict=True))
    notes.count("took the row number as the id of", nameless, "station")
    notes.count("added ~2, ~3 and so on to the ids of", renamed, "station", ", since the id was taken")
    return ids


def _position(station: Station, great_circle: bool) -> tuple[float, float] | None:
    first, second = (station.lat, station.lon) if great_circle else (station.x, station.y)
    return None if first is None or second is None else (first, second)


def _edges_by_position(stations: list[Station], options: TopologyOptions, notes: Notes) -> list[Edge]:
    """Link nearby stations. This serves a site list, or a graph that has no edges at all."""
    great_circle = any(_position(station, True) for station in stations)
    placed = {at: spot for at, station in enumerate(stations) if (spot := _position(station, great_circle))}
    if not placed:
        return []
    radius, neighbours = options.radius, options.neighbours
    if neighbours is None:
        neighbours = _NEIGHBOURS if radius is None else 0
    positions = np.array(list(placed.values()))
    try:
        ends, lengths = link_positions(
            positions, great_circle=great_circle, radius=radius, neighbours=neighbours
        )
    except LimitError as error:
        raise LimitError(f"{notes.file}: {error}") from None
    rules = [f"the {neighbours} nearest neighbours"] * bool(neighbours)
    rules += [f"a radius of {radius:g} km"] if radius else []
    notes.count("made", len(ends), "link", f" from {' and '.join([*rules, 'a minimum spanning tree'])}")
    notes.count(
        "joined", len(placed) - len(set(placed.values())), "station", " at cost 0 to another in its place"
    )
    pairs = np.array(list(placed))[ends].tolist()
    return [Edge(a, b, math.nan, km) for (a, b), km in zip(pairs, lengths.tolist(), strict=True)]


def _with_lengths(edges: list[Edge], stations: Sequence[Station]) -> list[Edge]:
    """Measure the edges that have neither a cost nor a length, where both ends have a position."""
    edges = list(edges)
    for great_circle in (True, False):
        spots = [_position(station, great_circle) for station in stations]
        measurable = [
            at
            for at, (a, b, cost, length) in enumerate(edges)
            if math.isnan(cost) and math.isnan(length) and spots[a] and spots[b]
        ]
        if measurable:
            ends = np.array([(spots[edges[at].source], spots[edges[at].target]) for at in measurable])
            lengths = distances(ends[:, 0], ends[:, 1], great_circle=great_circle)
            for at, length in zip(measurable, lengths.tolist(), strict=True):
                edges[at] = edges[at]._replace(length=length)
    return edges


def link_costs(
    edges: list[Edge], stations: Sequence[Station], options: TopologyOptions, notes: Notes
) -> dict[tuple[int, int], float]:
    """The cost for each pair of stations. An assumed cost never undercuts a parallel edge's known one."""
    cheapest: dict[tuple[int, int], float] = {}
    by_length = 0
    for edge in _with_lengths(edges, stations):
        pair, cost, length = edge.pair, edge.cost, edge.length
        if math.isnan(cost) and not math.isnan(length):
            # Twelve digits are as many as a network keeps, and the last ones vary between machines.
            cost, by_length = float(f"{length * options.cost_per_km:.12g}"), by_length + 1
            if cost > MAX_COST:
                raise notes.error(f"a link of {length:g} km would cost more than {MAX_COST:g}")
        cheapest[pair] = min(cheapest.get(pair, math.inf), math.inf if math.isnan(cost) else cost)
    notes.count(f"assumed cost {options.cost_per_km:g} per km for", by_length, "edge")
    known = [cost for cost in cheapest.values() if cost < math.inf]
    default, why = options.link_cost, ""
    if default is None:
        positive = [cost for cost in known if cost > 0]
        default, why = (
            (statistics.median_low(positive), ", the others' median,") if positive else (_LINK_COST, "")
        )
    unknown = len(cheapest) - len(known)
    notes.count(f"assumed cost {default:g}{why} for", unknown, "link", " with neither a cost nor coordinates")
    return {pair: cost if cost < math.inf else default for pair, cost in cheapest.items()}
