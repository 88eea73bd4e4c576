"""A fast way to read the usual body of a batch of requests, which makes no Python string for an id.

It takes only a body that is valid and plain: its ids have no escapes. Every other body is
left to the JSON parser and to `BatchBody`, so all refusals come from there.
"""

import re
from typing import Final

from pydantic import TypeAdapter, ValidationError

from mme.api.routes.decisions import Times
from mme.online.tables.id_column import IdColumn
from mme.service.commit.idempotency import Call
from mme.settings import Settings

_SPACE: Final = rb"[ \t\r\n]*"
_FIRST_NAME: Final = re.compile(_SPACE.join([b"", rb"\{", b'"(station|content|time)"', b":", b""]))
_NEXT_NAME: Final = re.compile(_SPACE.join([b"", b",", b'"(station|content|time)"', b":", b""]))
_TIMES: Final = re.compile(rb"null|\[[^\]]*\]")
_CLOSE: Final = re.compile(_SPACE.join([b"", rb"\}", b""]))
_READ_TIMES: Final = TypeAdapter[list[float] | None](Times | None).validate_json
# A shorter body is read faster by the parser.
_LEAST_BYTES: Final = 1000
_DEPTH: Final = 2


def read_plain_batch(body: bytes, key: str | None, settings: Settings) -> Call | None:
    """Return the call that a body makes, or None unless the body is plain, valid and within the limits."""
    if len(body) < _LEAST_BYTES or settings.max_json_depth < _DEPTH or not _is_utf8(body):
        return None
    columns: dict[bytes, IdColumn] = {}
    times = None
    place = 0
    while name := (_NEXT_NAME if place else _FIRST_NAME).match(body, place):
        if name[1] != b"time":
            if not (read := IdColumn.from_json(body, name.end())):
                return None
            columns[name[1]], place = read
        elif text := _TIMES.match(body, name.end()):
            try:
                times = _READ_TIMES(text[0])
            except ValidationError:
                return None
            place = text.end()
        else:
            return None
    if len(columns) < 2 or not _CLOSE.fullmatch(body, place):
        return None
    stations, contents = columns[b"station"], columns[b"content"]
    rows = len(contents)
    if len(stations) != rows or (times is not None and len(times) != rows) or rows > settings.max_batch_rows:
        return None
    return Call(stations, contents, times, key=key, batch=True)


def _is_utf8(body: bytes) -> bool:
    try:
        body.decode()
    except UnicodeDecodeError:
        return False
    return True
