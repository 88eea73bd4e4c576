"""Which column plays which role, going by the columns' names and the user's mapping."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import Final, NamedTuple

from mme.formats.notes import Notes, quoted
from mme.formats.tables.column_names import LAST_RESORTS, UNITLESS, UNITS, USUAL_NAMES, plain, split_unit

#: For a role, its column's name or its position from 1. An empty name leaves the role unused.
Mapped = Mapping[str, str | int]

#: The objects in which JSON logs nest their fields, as in `request.uri` and `http.response.status_code`.
_WRAPPERS: Final = re.compile(
    r"(?:(?:http|http_?request|request|req|response|res|json_?payload|message|fields)\.)+", re.IGNORECASE
)
_OF_THE_REQUEST: Final = re.compile(r"(?:^|\.)req(?:uest)?\.", re.IGNORECASE)
#: A second column for one of these roles is common, and worth neither a note nor an error.
_SIDE_ROLES: Final = ("host", "method", "status")


class Shape(NamedTuple):
    """The roles of one kind of table."""

    needs: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def roles(self) -> tuple[str, ...]:
        """The needed roles, and then the optional ones."""
        return self.needs + self.optional


#: A name's rank counts from 0 for the best. These are added for one that fits less well.
_INEXACT, _LAST_RESORT = 100, 1000


def _ranks_by_name() -> dict[str, dict[str, int]]:
    ranks: dict[str, dict[str, int]] = {}
    for names_of, start in ((USUAL_NAMES, 0), (LAST_RESORTS, _LAST_RESORT)):
        for role, names in names_of.items():
            for rank, name in enumerate(names, start):
                ranks.setdefault(plain(name), {})[role] = rank
    return ranks


_RANKS: Final = _ranks_by_name()


@functools.lru_cache(maxsize=4096)
def _roles_of(name: str) -> dict[str, int]:
    """Return the roles that a column of this name can play, each with the rank of the name."""
    found = {}
    if wrapper := _WRAPPERS.match(name):
        for role, rank in _RANKS.get(plain(name[wrapper.end() :]), {}).items():
            if rank < _LAST_RESORT and not (role == "size" and _OF_THE_REQUEST.search(name)):
                found[role] = rank + _INEXACT
    stem, unit, bracketed = split_unit(name)
    for role, rank in _RANKS.get(stem, {}).items():
        if unit in UNITS.get(role, ()) or (bracketed and role in UNITLESS):
            found[role] = rank if bracketed else rank + _INEXACT
    return found | _RANKS.get(plain(name), {})


def is_last_resort(role: str, name: str) -> bool:
    """Return whether a name, such as `id` for a content, is too vague to be trusted by itself."""
    return _roles_of(name).get(role, 0) >= _LAST_RESORT


def find_columns(header: Sequence[str], roles: Sequence[str], mapped: Mapped) -> dict[str, list[int]]:
    """Return the indexes of the columns that could play each role, best first, if it has any."""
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
    ranked = sorted(
        (rank, at, role)
        for at, name in enumerate(header)
        if at not in taken
        for role, rank in _roles_of(name).items()
    )
    for rank, at, role in ranked:
        if role not in mapped and (rank < _LAST_RESORT or role not in found):
            found.setdefault(role, []).append(at)
    return {role: found[role] for role in roles if found.get(role)}


def likely_shapes(shapes: Sequence[Shape], mapped: Mapped) -> list[Shape]:
    """Return the shapes that use the most of the user's mapping."""
    used = [sum(bool(mapped.get(role)) for role in shape.roles) for shape in shapes]
    return [shape for shape, count in zip(shapes, used, strict=True) if count == max(used)]


def missing_roles(header: Sequence[str], shape: Shape, mapped: Mapped) -> list[str]:
    """Return the roles that the shape needs, or that the user mapped, and that no column can play."""
    found = find_columns(header, shape.roles, mapped)
    return [role for role in shape.roles if role not in found and (role in shape.needs or mapped.get(role))]


def choose_columns(
    header: Sequence[str], shapes: Sequence[Shape], mapped: Mapped, notes: Notes, place: str | None
) -> dict[str, int]:
    """Return the index of each role's column, in the first shape that the header satisfies.

    Raises `InvalidInputError`, at `place`, if there is no such shape, if two columns have the same name, or
    if a column is in an unknown unit.
    """
    gaps = {shape: missing_roles(header, shape, mapped) for shape in likely_shapes(shapes, mapped)}
    shape = min(gaps, key=lambda shape: len(gaps[shape]))
    found = find_columns(header, shape.roles, mapped)
    # A capacity in another unit is a link's, not a disk's. A length is of no use beside a cost.
    for role in ("x", "y", "size", "time", *(() if "cost" in found else ("length",))):
        if role in shape.roles and role not in found and role not in mapped:
            _check_units(header, role, notes, place)
    if gaps[shape]:
        nearest = [roles for roles in gaps.values() if len(roles) == len(gaps[shape])]
        raise notes.error(_lacking(header, nearest, mapped), place)
    for role, (best, *others) in found.items():
        if not others or role in _SIDE_ROLES:
            continue
        name = quoted(header[best])
        if plain(header[others[0]]) == plain(header[best]):
            twice = f"columns {best + 1} and {others[0] + 1} are both called {name}"
            raise notes.error(f"{twice}; choose one, as in --column {role}={best + 1}", place)
        notes.say(f"took {role} from {name}, not from {', '.join(quoted(header[at]) for at in others)}")
    return {role: columns[0] for role, columns in found.items()}


def _check_units(header: Sequence[str], role: str, notes: Notes, place: str | None) -> None:
    for at, name in enumerate(header):
        stem, unit, bracketed = split_unit(name)
        if bracketed and role in _RANKS.get(stem, ()):
            raise notes.error(
                f"{quoted(unit)} in {quoted(name)} is no known unit of {role}; give --column {role}={at + 1} "
                f"to take the numbers as they are, or --column {role}= to leave them out",
                place,
            )


def _lacking(header: Sequence[str], gaps: list[list[str]], mapped: Mapped) -> str:
    among = ", ".join(map(quoted, header[:12])) + (", ..." if len(header) > 12 else "")
    role = gaps[0][0]
    if mapped.get(role):
        return f"there is no column {mapped[role]!r} for {role} among {among}"
    wanted = ", or ".join(dict.fromkeys(" and ".join(roles) for roles in gaps))
    return (
        f"found no column for {wanted}, among {among}; map one with --column {role}=NAME or {role}=POSITION"
    )
