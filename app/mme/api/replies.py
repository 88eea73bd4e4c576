"""JSON replies, and the one place where errors become HTTP statuses."""

import logging
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any, Final, NotRequired

import orjson
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response
from typing_extensions import TypedDict

from mme import errors
from mme.model.values import describe_fault, field_path

PROBLEM_TYPE: Final = "application/problem+json"

# The first that fits is taken.
_STATUSES: Final = (
    (errors.LimitError, 413),
    (errors.InvalidInputError, 422),
    (errors.NotFoundError, 404),
    (errors.ConflictError, 409),
    (errors.PreconditionError, 412),
    (errors.BusyError, 429),
    (errors.UnavailableError, 503),
)
_MOST_FAULTS: Final = 10
_LONGEST_TEXT: Final = 1000

_log = logging.getLogger(__name__)


class Fault(TypedDict):
    """What is wrong with one field of a call."""

    field: str
    message: str


class Problem(TypedDict):
    """An error, as RFC 9457 lays it out. After a 4xx nothing has changed."""

    type: str
    title: str
    status: int
    detail: str
    errors: NotRequired[list[Fault]]


class Json(Response):
    """A reply without the work that `Response` does to be general."""

    def __init__(
        self,
        document: object,
        status_code: int = 200,
        headers: Mapping[str, str] | None = None,
        media_type: str = "application/json",
    ) -> None:
        self.body = orjson.dumps(document)
        self.status_code = status_code
        self.background = None
        self.raw_headers = [
            (b"content-type", media_type.encode()),
            (b"content-length", b"%d" % len(self.body)),
        ]
        if headers:
            self.raw_headers += [(name.lower().encode(), value.encode()) for name, value in headers.items()]


def problem(error: Exception) -> Json:
    """Return the reply for an error. One that was not raised on purpose is logged, and is a 500."""
    if isinstance(error, RequestValidationError):
        faults = [
            {**fault, "loc": fault["loc"][1:] or fault["loc"]} for fault in error.errors()[:_MOST_FAULTS]
        ]
        return _problem(422, "; ".join(map(describe_fault, faults)), faults=faults)
    if isinstance(error, HTTPException):
        return _problem(error.status_code, error.detail, error.headers)
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            return _problem(status, str(error), {"Retry-After": "1"} if status in (429, 503) else None)
    _log.error("a call failed", exc_info=error)
    return _problem(500, "an internal error; the controller's log has it")


def _problem(
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    faults: Iterable[Mapping[str, Any]] = (),
) -> Json:
    document = Problem(
        type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=_short(detail)
    )
    if faults:
        document["errors"] = [
            Fault(
                field=_short(field_path(fault["loc"])), message=_short(describe_fault({**fault, "loc": ()}))
            )
            for fault in faults
        ]
    return Json(document, status, headers, PROBLEM_TYPE)


def _short(text: str) -> str:
    """A message can quote an id of any length."""
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]}…{text[-half:]}"
