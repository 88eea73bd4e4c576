"""Which column stands for what."""

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

from mme.formats.notes import Notes, quoted

_STATION: Final = (
    "station station_id base_station base_station_id bs bs_id site_id cell_id cell cid site "
    "enb enb_id enodeb enodeb_id gnb gnb_id node_id node"
)

#: Each role's usual names, best first. Topologies and traces share no role, so one mapping serves both.
USUAL_NAMES: Final = {
    role: tuple(names.split())
    for role, names in {
        "id": f"id {_STATION} label name site_name",
        "lat": "lat latitude",
        "lon": "lon longitude lng long",
        "x": "x x_km",
        "y": "y y_km",
        "caching_cost": "caching_cost cache_cost",
        "origin_cost": "origin_cost",
        "source": "source src from source_id from_id from_node node1 node_a u",
        "target": "target dst to dest destination target_id to_id to_node node2 node_b v",
        "cost": "cost link_cost weight latency latency_ms delay delay_ms",
        "length": "km length_km distance_km length distance dist",
        "content": "content content_id url uri request_uri request_url path cs_uri cs_uri_stem "
        "object object_id obj_id item item_id video video_id file file_id filename resource key",
        "station": _STATION,
        "client": "client client_id client_ip remote_addr remote_host c_ip ip ip_address host hostname "
        "user user_id ue ue_id imsi",
        "size": "size content_size object_size obj_size file_size size_bytes bytes body_bytes_sent "
        "bytes_sent sc_bytes content_length response_size",
        "time": "timestamp time ts datetime epoch unix_time time_s timestamp_ms time_ms ts_ms epoch_ms "
        "time_iso8601 time_local",
        "date": "date",
        "count": "count requests request_count num_requests demand hits",
    }.items()
}

# A unit that would change the meaning, such as metres, leaves the name unknown.
_UNIT: Final = re.compile(
    r"[(\[]\s*(?:[kmg]?i?b|bytes?|[mun]?s|sec(?:onds)?|utc|gmt|km|deg(?:rees)?|°)\s*[)\]]"
)

Mapped = Mapping[str, str | int]


class Shape(NamedTuple):
    """The roles of one kind of table."""

    needs: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def roles(self) -> tuple[str, ...]:
        return self.needs + self.optional


@functools.lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


_PLAIN_NAMES: Final = {role: tuple(map(plain, names)) for role, names in USUAL_NAMES.items()}


def find_columns(header: Sequence[str], roles: Sequence[str], mapped: Mapped) -> dict[str, list[int]]:
    """The columns that could play each role, best first. A role that has none is left out."""
    found: dict[str, list[int]] = {}
    for role in roles:
        wanted = mapped.get(role)
        if isinstance(wanted, int):
            found[role] = [wanted - 1] if wanted <= len(header) else []
        elif wanted:
            found[role] = [at for at, name in enumerate(header) if name.strip() == wanted] or [
                at for at, name in enumerate(header) if plain(name) == plain(wanted) != ""
            ]
    taken = {at for columns in found.values() for at in columns}
    free: dict[str, list[int]] = {}
    for at, name in enumerate(header):
        if at not in taken:
            free.setdefault(plain(_UNIT.sub("", name.lower())), []).append(at)
    for role in roles:
        if role not in mapped:
            found[role] = [at for name in _PLAIN_NAMES[role] for at in free.get(name, ())]
    return {role: found[role] for role in roles if found.get(role)}


def likely_shapes(shapes: Sequence[Shape], mapped: Mapped) -> list[Shape]:
    """The shapes that use the most of the user's mapping."""
    used = [sum(bool(mapped.get(role)) for role in shape.roles) for shape in shapes]
    return [shape for shape, count in zip(shapes, used, strict=True) if count == max(used)]


def missing_roles(header: Sequence[str], shape: Shape, mapped: Mapped) -> list[str]:
    found = find_columns(header, shape.roles, mapped)
    return [role for role in shape.roles if role not in found and (role in shape.needs or mapped.get(role))]


def choose_columns(
    header: Sequence[str], shapes: Sequence[Shape], mapped: Mapped, notes: Notes, place: str | None
) -> dict[str, int]:
    """Each role's column, in the first shape that the header satisfies."""
    gaps = {shape: missing_roles(header, shape, mapped) for shape in likely_shapes(shapes, mapped)}
    shape = min(gaps, key=lambda shape: len(gaps[shape]))
    if gaps[shape]:
        nearest = [roles for roles in gaps.values() if len(roles) == len(gaps[shape])]
        raise notes.error(_lacking(header, nearest, mapped), place)
    found = find_columns(header, shape.roles, mapped)
    for role, (best, *others) in found.items():
        name = quoted(header[best])
        if others and plain(header[others[0]]) == plain(header[best]):
            twice = f"columns {best + 1} and {others[0] + 1} are both called {name}"
            raise notes.error(f"{twice}; choose one, as in --column {role}={best + 1}", place)
        if others:
            notes.say(f"took {role} from {name}, not from {', '.join(quoted(header[at]) for at in others)}")
    return {role: columns[0] for role, columns in found.items()}


def _lacking(header: Sequence[str], gaps: list[list[str]], mapped: Mapped) -> str:
    among = ", ".join(map(quoted, header[:12])) + (", ..." if len(header) > 12 else "")
    role = gaps[0][0]
    if mapped.get(role):
        return f"there is no column {mapped[role]!r} for {role} among {among}"
    wanted = ", or ".join(dict.fromkeys(" and ".join(roles) for roles in gaps))
    return (
        f"found no column for {wanted}, among {among}; map one with --column {role}=NAME or {role}=POSITION"
    )
