"""Cursors: a place in a list, as opaque URL-safe text."""

import base64
import heapq
from collections.abc import Callable, Iterable
from typing import Final, TypeVar

import orjson
from pydantic import StrictInt, StrictStr, TypeAdapter

from mme.errors import InvalidInputError

_T = TypeVar("_T")
_KEY: Final = TypeAdapter(tuple[StrictInt, StrictStr])


def to_cursor(place: object) -> str:
    """A place, which is any JSON value, as a cursor."""
    return base64.urlsafe_b64encode(orjson.dumps(place)).decode().rstrip("=")


def from_cursor(cursor: str, shape: TypeAdapter[_T]) -> _T:
    """The place in a cursor. Raises `InvalidInputError` unless it has that shape."""
    try:
        return shape.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise InvalidInputError("after: this is not a cursor of this list") from None


def page(
    items: Iterable[_T], key: Callable[[_T], tuple[int, str]], after: str | None, limit: int
) -> tuple[list[_T], str | None]:
    """The next items in order of `key`, and a cursor if there are more."""
    if after:
        last = from_cursor(after, _KEY)
        items = (item for item in items if key(item) > last)
    found = heapq.nsmallest(limit + 1, items, key)
    return found[:limit], to_cursor(key(found[limit - 1])) if len(found) > limit else None
