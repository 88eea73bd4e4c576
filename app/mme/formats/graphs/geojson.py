"""GeoJSON points (RFC 7946), which are sites with no edges."""

from collections.abc import Sequence
from typing import Any, Final

from mme.formats.graphs.elements import Element, Graph
from mme.formats.notes import Notes, quoted
from mme.formats.tables.column_names import USUAL_NAMES
from mme.formats.tables.json_lines import Record
from mme.formats.tables.numbers import is_number
from mme.formats.tables.role_matching import find_columns

GEOJSON_TYPES: Final = ("FeatureCollection", "Feature")
_MERE_NAMES: Final = ("label", "name", "site_name")


def read_geojson(documents: Sequence[Record], notes: Notes) -> Graph:
    """Read a collection of features, or a sequence of them. Their numbers must still be text."""
    collection = documents[0]
    features = collection.get("features") if collection["type"] == "FeatureCollection" else documents
    if not isinstance(features, Sequence) or not all(isinstance(feature, dict) for feature in features):
        raise notes.error("expected a list of objects", "features")
    nodes = [_node(feature, at) for at, feature in enumerate(features)]
    # GeoPandas and ArcGIS give the features serial numbers as ids, and then a name is the better id.
    serial = all(node.keys["id"] in (str(at), str(at + 1)) for at, node in enumerate(nodes))
    labels = tuple(name for name in USUAL_NAMES["id"] if serial or name not in _MERE_NAMES)
    return Graph(nodes, [], labels=labels, crs=_crs(collection.get("crs")))


def _crs(declared: Any) -> object:
    """Before RFC 7946 a file could name its CRS, and GDAL still writes that for projected data."""
    if declared is None:
        return "OGC:CRS84"
    properties = declared.get("properties") if isinstance(declared, dict) else None
    if not isinstance(properties, dict):
        return declared
    return f"EPSG:{properties['code']}" if "code" in properties else properties.get("name", declared)


def _node(feature: Record, at: int) -> Element:
    properties = feature.get("properties")
    given = properties if isinstance(properties, dict) else {}
    names = list(given)
    # The geometry is the position, whatever copies of it the properties hold.
    copies = {
        names[at] for found in find_columns(names, ("lat", "lon", "x", "y"), {}).values() for at in found
    }
    attributes = {name: value for name, value in given.items() if name not in copies}
    geometry = feature.get("geometry")
    kind, point = (
        (geometry.get("type"), geometry.get("coordinates")) if isinstance(geometry, dict) else (None, None)
    )
    if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
        kind, point = "Point", point[0]
    fault = ""
    if kind != "Point":
        fault = f"the geometry is {quoted(str(kind)) if kind else 'missing'}, and only points are read"
    elif (
        not isinstance(point, list)
        or len(point) < 2
        or not all(isinstance(part, str) and is_number(part) for part in point[:2])
    ):
        fault = "the point has no coordinates"
    else:
        attributes.update(x=point[0], y=point[1])
    return Element(f"features[{at}]", {"id": feature.get("id") or str(at + 1)}, attributes, fault)
