"""What an id, a cost and a count may be, and how a wrong one is reported."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Annotated, Any, Final

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, FailFast, Field, ValidationError

from mme.errors import InvalidInputError

ORIGIN: Final = "origin"
MAX_COST: Final = 1e18
MAX_COUNT: Final = 10**12
MAX_TIME: Final = 1e15

# No URL can carry these as a path segment (RFC 3986, section 5.2.4).
NOT_IDS: Final = frozenset({"", ".", ".."})

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def check_id(text: str) -> str:
    """Returns the text, or raises InvalidInputError if it cannot be an id."""
    if text in NOT_IDS:
        raise InvalidInputError(f"{text!r} is not an id: an id is never empty, '.' or '..'")
    return text


def check_ids(ids: list[str]) -> list[str]:
    """Check a column at once, which is many times faster than a validator for each row."""
    if not NOT_IDS.isdisjoint(ids):
        row = next(row for row, text in enumerate(ids) if text in NOT_IDS)
        raise InvalidInputError(f"row {row}: {ids[row]!r} is not an id: an id is never empty, '.' or '..'")
    return ids


def check_lengths(**columns: Sized | None) -> None:
    """Raise InvalidInputError unless all columns but those that are None have one length."""
    lengths = {name: len(column) for name, column in columns.items() if column is not None}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InvalidInputError(f"columns must have equal length: {found}")


def check_unique(field: str, ids: Iterable[str]) -> None:
    """Raise InvalidInputError, naming both rows of `field`, if an id is repeated."""
    first: dict[str, int] = {}
    for row, text in enumerate(ids):
        if first.setdefault(text, row) != row:
            raise InvalidInputError(f"{field}[{row}].id: {text!r} is repeated from {field}[{first[text]}]")


def _whole(value: object) -> object:
    """JSON does not tell 3.0 from 3."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Id = Annotated[str, Field(strict=True, min_length=1), AfterValidator(check_id)]
Ids = Annotated[list[Annotated[str, Field(strict=True, min_length=1)]], FailFast(), AfterValidator(check_ids)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Cost = Annotated[Number, Field(ge=0, le=MAX_COST)]
Time = Annotated[Number, Field(ge=-MAX_TIME, le=MAX_TIME)]
Count = Annotated[int, Field(strict=True, ge=0, le=MAX_COUNT), BeforeValidator(_whole)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63), BeforeValidator(_whole)]


class Model(BaseModel):
    """Immutable, and a misspelt field is an error, not a silent default."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


def field_path(location: Sequence[int | str]) -> str:
    """`("stations", 2, "id")` as `stations[2].id`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def describe_fault(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors as `field: cause`."""
    cause = fault["msg"].removeprefix("Value error, ")
    return f"{field_path(fault['loc'])}: {cause}" if fault["loc"] else str(cause)


def explain(error: ValidationError) -> str:
    """A failed validation in one line."""
    more = error.error_count() - 1
    return describe_fault(error.errors()[0]) + (f" (and {more} more)" if more else "")
