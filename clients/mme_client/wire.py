"""Requests and replies as plain data, so that every HTTP library sends and reads them alike."""

import json
import os
import re
import zlib
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from http.client import responses
from typing import Any, Final, TypeVar, cast
from urllib.parse import quote, urlencode

import httpx
import orjson

from mme_client.documents import Answer, Answers
from mme_client.errors import BY_STATUS, ApiError, ArgumentError, ReplyError, UnreachableError

DEFAULT_URL: Final = "http://127.0.0.1:8000"
KEY: Final = "Idempotency-Key"
#: The header by which a proxy can keep each content on one replica.
ROUTE: Final = "Mme-Route"
#: The longest wait or time-out, in seconds. Much more would overflow a socket's time-out.
LONGEST_WAIT: Final = 10**6

_T = TypeVar("_T")
_ROUTES: Final = 16
_TOKEN_VARIABLES: Final = ("MME_TOKEN", "MME_STATION_TOKEN", "MME_READ_TOKEN")
_HEADER_VALUE: Final = re.compile(r"[!-~]([ -~]*[!-~])?")


@dataclass(slots=True)
class Request:
    """An HTTP request, without the controller's address and token."""

    method: str
    target: str
    """The path and query, percent-encoded."""
    body: bytes | None = None
    headers: dict[str, str] = field(default_factory=dict)
    wait: float = 0
    """How long the controller may hold the call, on top of the time-out."""
    removes: bool = False
    """Whether a 404 to a later try is a success, since an earlier one may have got through."""


@dataclass(slots=True)
class Reply:
    """An HTTP reply that has been read to its end."""

    status: int
    headers: Mapping[str, str]
    """Their names may be looked up in any letter case."""
    body: bytes

    def json(self, *fields: str) -> Any:
        """Return the parsed body. Raises `ReplyError` unless it is an object with those fields."""
        try:
            document = orjson.loads(self.body)
        except orjson.JSONDecodeError:
            document = None
        if not isinstance(document, dict):
            raise ReplyError(f"the reply with status {self.status} is no JSON object; is this a controller?")
        for name in fields:
            if name not in document:
                raise ReplyError(f"the reply has no field {name!r}; is this a controller?")
        return document

    def text(self) -> str:
        """Return the body as text."""
        return self.body.decode(errors="replace")

    def error(self) -> ApiError:
        """Return the error for this status, with the problem document if the body holds one."""
        problem = {"status": self.status, "title": responses.get(self.status, "Error")}
        if "json" in self.headers.get("content-type", ""):
            try:
                problem |= self.json()
            except ReplyError:
                problem["detail"] = "the reply is not the JSON that it claims to be"
        return BY_STATUS.get(self.status, ApiError)(self.status, problem)


#: A call with no I/O in it. It yields a request, is sent the reply or thrown the error, and in the end
#: returns its result.
Call = Generator[Request, Reply, _T]


@dataclass(frozen=True)
class Endpoint:
    """Where a controller is, and the headers that every call to it carries."""

    url: str
    headers: dict[str, str] = field(repr=False)

    @classmethod
    def find(cls, url: str | None, token: str | None) -> "Endpoint":
        """Return the endpoint, with values from the environment in place of None. An empty token is no token.

        Raises `ArgumentError` if the URL or the token is malformed.
        """
        if url is None:
            url = os.environ.get("MME_URL") or DEFAULT_URL
        if token is None:
            token = next(filter(None, map(os.environ.get, _TOKEN_VARIABLES)), None)
        headers = {"Authorization": "Bearer " + header_value("token", token.strip())} if token else {}
        return cls(_base_url(url), headers)

    def unreachable(self, cause: Exception) -> UnreachableError:
        """Return the error for a try that `cause` ended before a whole reply came."""
        said = " ".join(str(cause).split()) or (
            "timed out" if "Timeout" in type(cause).__name__ else "cut off"
        )
        error = UnreachableError(f"no reply from {self.url}: {said}")
        error.__cause__ = cause
        return error


def _base_url(url: str) -> str:
    if "@" in url:
        raise ArgumentError("url: it cannot hold a user or a password; pass a token instead")
    try:
        parts = httpx.URL(url)
        valid = parts.scheme in ("http", "https") and parts.host and 0 < (parts.port or 80) < 2**16
    except (httpx.InvalidURL, ValueError):
        valid = False
    if not valid or re.search(r"[?#\s]", url):
        raise ArgumentError(f"url: {url!r} is not like {DEFAULT_URL}")
    return str(parts).rstrip("/")


def header_value(name: str, text: str) -> str:
    """Return `text` if it fits in a header. The `ArgumentError` leaves it out, since it may be a secret."""
    if not _HEADER_VALUE.fullmatch(text):
        raise ArgumentError(f"{name}: it must be printable ASCII, not empty, and with no space at either end")
    return text


def utf8(name: str, text: str) -> bytes:
    """Return an id in UTF-8. Raises `ArgumentError`, naming the argument `name`, if it is not valid text."""
    if not isinstance(text, str):
        raise ArgumentError(f"{name}: an id is a string, not {text!r}")
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise ArgumentError(f"{name}: {text!r} is not valid Unicode") from None


def segment(name: str, text: str) -> str:
    """Return an id as one segment of a path. Raises `ArgumentError` if no segment can stand for it."""
    # These would name another resource (RFC 3986, section 5.2.4): purging `..` would delete the network.
    if text in ("", ".", ".."):
        raise ArgumentError(f"{name}: {text!r} is not an id: an id is never empty, '.' or '..'")
    return quote(utf8(name, text), safe="")


def build(
    method: str,
    path: str,
    body: object = None,
    *,
    headers: Mapping[str, str] | None = None,
    wait: float = 0,
    **query: object,
) -> Request:
    """Return a request with `body` as JSON, and with those parameters of `query` that are not None.

    Raises `ArgumentError` if JSON cannot hold the body, or if `wait` is out of range.
    """
    if not 0 <= wait <= LONGEST_WAIT:
        raise ArgumentError(f"wait: it must be from 0 to {LONGEST_WAIT:,}, not {wait}")
    if query := present(wait=wait or None, **query):
        path += "?" + urlencode(query, quote_via=quote)
    if body is None:
        return Request(method, path, None, {**(headers or {})}, wait)
    return Request(method, path, to_json(body), {"Content-Type": "application/json", **(headers or {})}, wait)


def to_json(body: object) -> bytes:
    """Return `body` as JSON. Raises `ArgumentError` if JSON cannot hold it."""
    try:
        return _ENCODER.encode(body).encode()
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"the body cannot be sent as JSON: {error}") from None


def new_key() -> str:
    """Return an idempotency key that has never been used."""
    return os.urandom(16).hex()


def route_of(content: str) -> str:
    """Return the `Mme-Route` of a content. Raises `ArgumentError` if the id is not valid text."""
    return str(zlib.crc32(utf8("content", content)) % _ROUTES)


def answer_rows(answers: Answers, count: int) -> list[Answer]:
    """Turn a batch's columns into one answer for each row. Raises `ReplyError` unless there are `count`."""
    columns = cast(dict[str, list[object]], answers)
    if not all(isinstance(column, list) and len(column) == count for column in columns.values()):
        raise ReplyError(f"the reply does not hold {count} answers; is this a controller?")
    rows = zip(*columns.values(), strict=True)
    return cast(list[Answer], [dict(zip(columns, row, strict=True)) for row in rows])


def present(**values: object) -> dict[str, object]:
    """Return the values that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def _plain(value: Any) -> object:
    """Turn NumPy's arrays and numbers, and any mapping, into what the JSON encoder knows."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


# orjson would write NaN as null, and a null caching cost or time has a meaning of its own.
_ENCODER: Final = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_plain)
