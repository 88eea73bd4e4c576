"""The roles that a column can play, the names that they go by, and the units that a name can carry."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import Final

from mme.formats.sizes import BYTES_IN

_STATION: Final = (
    "station station_id base_station base_station_id bs bs_id site_id cell_id cell cid site "
    "enb enb_id enodeb enodeb_id gnb gnb_id node_id node"
)
#: The names of a column that holds the client's network address.
ADDRESS_NAMES: Final = (
    "client client_id client_ip remote_addr remote_host c_ip ip ip_address remote_ip remote_address "
    "client_addr client_address client_host source_ip src_ip"
)

#: Each role's usual names, best first. Topologies and traces share no role, so one mapping serves both.
USUAL_NAMES: Final = {
    role: tuple(names.split())
    for role, names in {
        "id": f"id {_STATION} label name site_name",
        "lat": "lat latitude",
        "lon": "lon longitude lng long",
        "x": "x x_km easting",
        "y": "y y_km northing",
        "caching_cost": "caching_cost cache_cost",
        "origin_cost": "origin_cost",
        "capacity": "capacity cache_capacity cache_size storage_capacity disk_capacity",
        "source": "source src from source_id from_id from_node node1 node_a u",
        "target": "target dst to dest destination target_id to_id to_node node2 node_b v",
        "cost": "cost link_cost weight latency latency_ms delay delay_ms",
        "length": "km length_km distance_km length distance dist",
        "content": "content content_id url request_uri uri request_url path cs_uri cs_uri_stem "
        "object object_id obj_id item item_id video video_id file file_id filename resource key "
        "client_request_uri client_request_path request_path url_original url_path cache_key "
        "hashed_path_query hashed_host_path_query hashed_host_and_path movie_id photo_id lbn",
        "host": "vhost virtual_host http_host cs_host client_request_host request_host host x_host_header "
        "server_name domain url_domain authority",
        "query": "cs_uri_query query_string uri_query url_query args query",
        "station": _STATION,
        "client": f"{ADDRESS_NAMES} host hostname user user_id ue ue_id imsi",
        "size": "size content_size object_size obj_size file_size size_bytes bytes body_bytes_sent "
        "bytes_sent sc_bytes content_length response_size response_body_size edge_response_body_bytes "
        "edge_response_bytes response_bytes body_bytes body_size downstream_content_size",
        "time": "timestamp time ts datetime epoch unix_time time_s timestamp_ms time_ms ts_ms epoch_ms "
        "time_iso8601 time_local msec edge_start_timestamp edge_end_timestamp start_utc relative_unix "
        "op_time clock_time",
        "date": "date date_local",
        "count": "count requests request_count num_requests demand hits op_count",
        "method": "method request_method cs_method http_method client_request_method verb op operation",
        "status": "status status_code sc_status http_status response_status response_code "
        "edge_response_status downstream_status response",
    }.items()
}
#: Names that often mean something else, and count only where a role has no other column.
LAST_RESORTS: Final = {"content": ("request", "request_line", "id")}


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in groups for name in names.split()}


KM_IN: Final = _units(
    ("km kilometres kilometers", 1),
    ("m metre metres meter meters", 1e-3),
    ("mi mile miles", 1.609344),
    ("ft feet", 0.0003048),
)
DEGREES: Final = _units(("deg degree degrees °", 1))
SECONDS_IN: Final = _units(
    ("s sec secs seconds", 1),
    ("ms msec millis milliseconds", 1e-3),
    ("us μs usec micros microseconds", 1e-6),
    ("ns nanos nanoseconds", 1e-9),
    ("min minutes", 60),
    ("h hours", 3600),
    ("days", 86400),
)
_BYTE_UNITS: Final = {name: factor for name, factor in BYTES_IN.items() if "b" in name}
#: The units that change what a role's numbers mean.
UNITS: Final[Mapping[str, Mapping[str, float]]] = {
    "length": KM_IN,
    "x": KM_IN | DEGREES,
    "y": KM_IN | DEGREES,
    "size": _BYTE_UNITS,
    "capacity": _BYTE_UNITS,
    "time": SECONDS_IN | _units(("utc gmt local unix epoch iso", 0)),
}
#: A remark in brackets, as in `Cost (EUR)` or `Date (UTC)`, does not change what these roles mean.
UNITLESS: Final = frozenset({"lat", "lon", "caching_cost", "origin_cost", "cost", "date", "count"})

_BRACKETS: Final = re.compile(r"(.*?)[(\[]\s*(?:in\s+)?([^()\[\]]*?)\s*[)\]]\s*", re.DOTALL)
_LAST_WORD: Final = re.compile(r"(.+?)(?:[\s_/-]+(?:in[\s_-]+)?|(?<=[a-z])(?:In)?(?=[A-Z]))([A-Za-z]+)\s*")


@functools.lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Return a name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def split_unit(name: str) -> tuple[str, str, bool]:
    """Split `Length (m)`, `length_m` or `lengthM` into the plain stem, the unit, and whether it has brackets.

    Any last word is taken for a unit, so look it up in `UNITS`. A name of one word has an empty unit.
    """
    name = unicodedata.normalize("NFKC", name)
    if len(name) < 80 and (parts := _BRACKETS.fullmatch(name) or _LAST_WORD.fullmatch(name)):
        return plain(parts[1]), parts[2].casefold(), parts.re is _BRACKETS
    return plain(name), "", False


def unit_of(role: str, name: str) -> str | None:
    """Return the unit that a column's name gives for a role, as a key of `UNITS[role]`."""
    unit = split_unit(name)[1]
    if unit in UNITS.get(role, ()):
        return unit
    return {"easting": "m", "northing": "m", "km": "km"}.get(plain(name))
