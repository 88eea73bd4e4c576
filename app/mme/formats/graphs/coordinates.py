"""What a file's positions and lengths are measured in: as declared, as the user says, or as they must be."""

import math
import warnings
from typing import Final

import numpy as np
from numpy.typing import NDArray

from mme.formats.graphs.partial_network import PartialNetwork, Site
from mme.formats.links import EARTH_RADIUS, distances
from mme.formats.notes import Notes, quoted
from mme.formats.tables.column_names import DEGREES, KM_IN
from mme.model.values import Floats

_ASK: Final = "give --coordinates degrees, km or m"
#: A projection that stretches distances by more than this, as Web Mercator does, is undone.
_MAX_STRETCH: Final = 0.01
#: Lengths this many times the distance between their ends are in metres.
_METRES_RATIO: Final = 300


def settle_units(partial: PartialNetwork, given: str | None, notes: Notes) -> None:
    """Turn x and y into km, or into `lon` and `lat`, and lengths into km.

    `given` is the user's unit for x and y, which counts before the file's. Raises `InvalidInputError` if
    positions are needed for costs and their unit is in doubt.
    """
    unmeasured = any(math.isnan(edge.cost) and math.isnan(edge.length) for edge in partial.edges)
    needed = unmeasured or (partial.wants_links and not partial.edges)
    _demote_false_degrees(partial, given, needed, notes)
    sites = [site for site in partial.sites if _has(site, "x", "y")]
    unit = given or partial.position_unit
    if not sites:
        if given:
            notes.say("there are no x and y, so --coordinates has no effect")
    elif unit in DEGREES:
        _set_degrees(sites, _positions(sites, "x", "y"), notes)
    elif unit:
        _scale(sites, KM_IN[unit])
    elif partial.crs:
        _apply_crs(sites, str(partial.crs), needed or any(edge.length > 0 for edge in partial.edges), notes)
    elif needed and not all(_has(site, "lat", "lon") for site in sites):
        _check_can_be_km(_positions(sites, "x", "y"), notes)
        partial.assumed_km = True
    if not partial.length_unit and _are_metres(partial, settled=bool(unit or partial.crs)):
        notes.say("took lengths for metres, as the positions show")
        partial.length_unit = "m"
    if partial.length_unit and (factor := KM_IN[partial.length_unit]) != 1:
        partial.edges = [edge._replace(length=edge.length * factor) for edge in partial.edges]


def _has(site: Site, first: str, second: str) -> bool:
    return first in site.values and second in site.values


def _positions(sites: list[Site], first: str, second: str) -> Floats:
    return np.array([(site.values[first], site.values[second]) for site in sites], np.float64).reshape(-1, 2)


def _are_degrees(lon_lat: Floats) -> NDArray[np.bool_]:
    return np.asarray((np.abs(lon_lat) <= (180, 90)).all(axis=1))


def _demote_false_degrees(partial: PartialNetwork, given: str | None, needed: bool, notes: Notes) -> None:
    """TopoHub and SNDlib call positions on a plane `lon` and `lat`. Those become x and y."""
    sites = [site for site in partial.sites if "lon" in site.values or "lat" in site.values]
    lon_lat = np.array([(s.values.get("lon", 0), s.values.get("lat", 0)) for s in sites], np.float64).reshape(
        -1, 2
    )
    wrong = ~_are_degrees(lon_lat)
    if not wrong.any():
        return
    # One wrong node among many is a slip, and so are swapped columns.
    is_slip = 2 * wrong.sum() < len(sites) or _are_degrees(lon_lat[:, ::-1]).all()
    if needed and is_slip and given not in ("km", "m"):
        lon, lat = lon_lat[wrong.argmax()]
        raise notes.error(
            f"{quoted(sites[wrong.argmax()].name)} has lat {lat:g} and lon {lon:g}, which cannot be degrees; "
            "correct it, or give --coordinates km or m if they are positions on a plane"
        )
    notes.say("took lon and lat for x and y, since they cannot be degrees")
    for site in sites:
        for degrees, planar in (("lon", "x"), ("lat", "y")):
            if degrees in site.values:
                site.values[planar] = site.values.pop(degrees)


def _set_degrees(sites: list[Site], lon_lat: Floats, notes: Notes) -> None:
    if (wrong := ~_are_degrees(lon_lat)).any():
        site = sites[wrong.argmax()]
        where = f"{quoted(site.name)} is at x {site.values['x']:g} and y {site.values['y']:g}"
        raise notes.error(f"{where}, which is no longitude and latitude; {_ASK}")
    for site, (lon, lat) in zip(sites, lon_lat.tolist(), strict=True):
        del site.values["x"], site.values["y"]
        site.values.update(lon=lon, lat=lat)


def _scale(sites: list[Site], km: float) -> None:
    for site, (x, y) in zip(sites, _positions(sites, "x", "y").tolist(), strict=True) if km != 1 else ():
        # Rounding takes off the error of binary fractions, so that 691,000 m is 691 km.
        site.values.update(x=float(f"{x * km:.15g}"), y=float(f"{y * km:.15g}"))


def _apply_crs(sites: list[Site], name: str, needed: bool, notes: Notes) -> None:
    positions = _positions(sites, "x", "y")
    if name.upper().endswith((":4326", "CRS84")):  # The usual case is not worth loading PROJ for.
        _set_degrees(sites, positions, notes)
        return
    import pyproj

    try:
        with warnings.catch_warnings(action="ignore"):  # OSMnx long wrote `+init=`, of which pyproj warns.
            crs = pyproj.CRS(name)
            projection = pyproj.Proj(crs) if crs.is_projected else None
    except pyproj.exceptions.ProjError:
        if needed:
            raise notes.error(f"the CRS {quoted(name)} is not known; {_ASK}") from None
        return
    if crs.is_geographic:
        _set_degrees(sites, np.degrees(crs.axis_info[0].unit_conversion_factor) * positions, notes)
        return
    if projection:
        lon, lat = projection(positions[:, 0], positions[:, 1], inverse=True)
        factors = projection.get_factors(lon, lat)
        if np.abs(np.array([factors.meridional_scale, factors.parallel_scale]) - 1).max() > _MAX_STRETCH:
            notes.say(f"turned x and y into degrees, since {quoted(crs.name)} stretches distances here")
            _set_degrees(sites, np.column_stack([lon, lat]), notes)
            return
    _scale(sites, crs.axis_info[0].unit_conversion_factor / 1000)


def _suspected_unit(positions: Floats) -> str | None:
    """Positions in km lie near their origin, or in a national grid. Degrees lie in a small, distant box."""
    if np.abs(positions).max() > math.pi * EARTH_RADIUS:
        return "m"
    low, high = positions.min(axis=0), positions.max(axis=0)
    extent = (high - low).max()
    gap = np.maximum(np.maximum(low, -high), 0).max()
    # A few random points on a plane can lie far from its origin by chance, and many cannot.
    margin = max(0.5, 30 / len(positions) ** 2)
    in_range = _are_degrees(positions).all() or _are_degrees(positions[:, ::-1]).all()
    return "degrees" if in_range and (positions % 1).any() and 0 < margin * extent < gap else None


def _check_can_be_km(positions: Floats, notes: Notes) -> None:
    if unit := _suspected_unit(positions):
        x, y = positions[np.abs(positions).max(axis=1).argmax()]
        doubt = "are too large for km" if unit == "m" else "look like degrees, not km"
        raise notes.error(f"x and y, such as {x:.10g} and {y:.10g}, {doubt}; {_ASK}")


def _are_metres(partial: PartialNetwork, *, settled: bool) -> bool:
    """Compare lengths with the distances between their ends.

    x and y count if they are `settled` as km, or else if they cannot be km.
    """
    measured = [edge for edge in partial.edges if edge.length > 0]
    for axes in (("lat", "lon"), ("y", "x")) if measured else ():
        placed = [_has(site, *axes) for site in partial.sites]
        edges = [edge for edge in measured if placed[edge.source] and placed[edge.target]]
        if not edges:
            continue
        ends = _positions([partial.sites[end] for edge in edges for end in edge.pair], *axes)
        unit = "degrees" if "lat" in axes else "km" if settled else _suspected_unit(np.unique(ends, axis=0))
        if unit is None:
            return False
        km = distances(ends[::2], ends[1::2], great_circle=unit == "degrees") * KM_IN.get(unit, 1)
        lengths = np.array([edge.length for edge in edges])
        return bool(2 * np.count_nonzero((lengths > _METRES_RATIO * km)[km > 0]) > np.count_nonzero(km))
    return False
