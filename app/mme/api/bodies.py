"""Reading a JSON body within the limits. Each is checked before the next, dearer step is taken."""

import codecs
from collections.abc import Mapping
from typing import Final

import orjson
from pydantic_core import from_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from mme.errors import InvalidInputError, LimitError
from mme.service.context import Context

_JSON_TYPES: Final = (b"/json", b"+json")


async def read_body(receive: Receive, headers: Mapping[bytes, bytes], context: Context) -> bytes:
    """Return a call's body. Raises `LimitError` if it is too large, and a 415 if its type is not JSON."""
    body = await _read(receive, headers, context)
    kind = headers.get(b"content-type", b"application/json")
    is_json = kind == b"application/json" or kind.partition(b";")[0].strip().lower().endswith(_JSON_TYPES)
    if body and not is_json:
        raise HTTPException(415, "Content-Type: the body must be application/json")
    return body


def parse_json(body: bytes, context: Context) -> object:
    """Return a body's document, or None if it is empty. Raises `InvalidInputError` or `LimitError`."""
    if not body:
        return None
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError:
        document = _parse_leniently(body, context)
    if body.count(b"[") + body.count(b"{") > context.settings.max_json_depth:
        _check_depth(document, context)
    if isinstance(document, dict) and b"[" in body:
        _check_rows(document, context)
    return document


def _parse_leniently(body: bytes, context: Context) -> object:
    """The slower parser. It lets NaN and Infinity through, so that validation can name their field."""
    try:
        return from_json(body.removeprefix(codecs.BOM_UTF8), allow_inf_nan=True)
    except ValueError as error:
        if "recursion" in str(error):
            raise _too_deep(context) from None
        raise InvalidInputError(f"the body is not JSON in UTF-8: {error}") from None


async def _read(receive: Receive, headers: Mapping[bytes, bytes], context: Context) -> bytes:
    most = context.settings.max_body_mb * 2**20
    size = 0
    chunks = []
    while max(size, int(headers.get(b"content-length", 0))) <= most:
        message = await receive()
        if message["type"] != "http.request":
            raise ClientDisconnect
        chunks.append(message["body"])
        size += len(message["body"])
        if size <= most and not message.get("more_body"):
            return b"".join(chunks)
    raise LimitError(f"the body's size in MB is above {context.settings.describe('max_body_mb')}")


def _check_depth(document: object, context: Context) -> None:
    level = [document]
    for _ in range(context.settings.max_json_depth + 1):
        nested = [value for value in level if type(value) in (list, dict)]
        if not nested:
            return
        level = []
        for value in nested:
            level += value.values() if isinstance(value, dict) else value  # type: ignore[arg-type]
    raise _too_deep(context)


def _too_deep(context: Context) -> LimitError:
    return LimitError(f"the body's JSON nesting is deeper than {context.settings.describe('max_json_depth')}")


def _check_rows(document: dict[str, object], context: Context) -> None:
    if isinstance(
        network := document.get("network"), dict
    ):  # The demand of a solve is limited only by its size.
        document = {"stations": network.get("stations")}
    for field, rows in document.items():
        if isinstance(rows, list) and field != "links":
            context.check("max_stations" if field == "stations" else "max_batch_rows", len(rows), field)
