"""What a shared cache may store, and when it may use that again (RFC 9111)."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from email.utils import formatdate
from typing import Any, Final, Self

from multidict import CIMultiDict

from mme_station.http.conditions import NARROWING
from mme_station.http.dates import parse_date
from mme_station.http.messages import Headers, Request, Response, joined, members

_DIRECTIVE: Final = re.compile(r'([^\s,="]+)(?:=("(?:[^"\\]|\\.)*"|[^\s,]*))?|"(?:[^"\\]|\\.)*"')
_GZIP: Final = re.compile(r"(^|,)\s*gzip\s*(,|$|;\s*q=(1|0\.0*[1-9]))", re.IGNORECASE)
#: Any larger number of seconds counts as this one (section 1.2.2).
_LONGEST: Final = 2**31
#: These statuses may be stored even if the response says nothing of its freshness.
_STORED_BY_DEFAULT: Final = frozenset({200, 203, 204, 301, 308})
#: These answer the conditions, the range or the moment of one request, and say nothing of the content.
_OF_ONE_REQUEST: Final = frozenset({206, 304, 408, 412, 416, 429})
_ERRORS_OF_THE_CONTENT: Final = frozenset({401, 404, 410})
_NEVER_STALE: Final = frozenset({"must-revalidate", "proxy-revalidate", "no-cache", "s-maxage"})
#: Origins build links from these without naming them in `Vary`, so one user could spoil everybody's copy.
_FORWARDING: Final = ("Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Original-URL", "X-Rewrite-URL")
#: The stored bytes depend on these, so a 304 does not change them (section 3.2).
_OF_THE_BYTES: Final = frozenset({"content-encoding", "content-range", "content-md5", "etag"})


def directives(headers: Headers) -> Mapping[str, str]:
    """Return the directives of `Cache-Control` by name. Of one that is repeated, the first counts."""
    return _parse_directives(joined(headers, "Cache-Control")) if "Cache-Control" in headers else {}


@functools.lru_cache(maxsize=256)
def _parse_directives(text: str) -> Mapping[str, str]:
    return {name.lower(): value.strip('"') for name, value in reversed(_DIRECTIVE.findall(text)) if name}


def _seconds(text: str, malformed: int = 0) -> int:
    if not (text.isascii() and text.isdigit()):
        return malformed
    return min(int(text.lstrip("0")[:11] or 0), _LONGEST)


def is_personal(headers: Headers) -> bool:
    """Say whether a response with these headers is meant for one user, or for one use."""
    said = directives(headers)
    if "private" in said or "no-store" in said or "Set-Cookie" in headers:
        return True
    return "Vary" in headers and not {"*", "cookie"}.isdisjoint(members(joined(headers, "Vary")))


def is_lasting_refusal(status: int) -> bool:
    """Say whether the same request would get the same error again."""
    return 400 <= status < 500 and status not in _OF_ONE_REQUEST


def _stated_lifetime(headers: Headers, received: float) -> float | None:
    """Return for how many seconds a response says that it is fresh (section 4.2.1), if it does."""
    said = directives(headers)
    if "no-cache" in said:
        return 0
    for name in ("s-maxage", "max-age"):
        if name in said:
            return _seconds(said[name])
    if "Expires" not in headers:
        return None
    expires = parse_date(joined(headers, "Expires")) or 0
    return max(expires - (parse_date(headers.get("Date", "")) or received), 0)


def whole_request(request: Request, *, gzip: bool) -> Request:
    """Return the request for the whole content, as a copy is fetched and looked up.

    Browsers word `Accept-Encoding` in many ways, and each would need a variant of its own. So it becomes
    `gzip` if the user accepts that and `gzip` is true, and otherwise `identity`.
    """
    headers = request.headers.copy()
    for name in (*NARROWING, *_FORWARDING):
        headers.popall(name, None)
    compressed = gzip and _GZIP.search(joined(headers, "Accept-Encoding"))
    headers["Accept-Encoding"] = "gzip" if compressed else "identity"
    return Request("GET", request.target, headers)


@dataclass(frozen=True)
class Stored:
    """All that is kept of a response besides its body."""

    status: int
    headers: Headers
    length: int | None
    query: str
    """Of the request's target. It tells `a?b` from `a%3Fb`, which have the same id."""
    varies: Mapping[str, str | None]
    """What the request had in each header that `Vary` names."""
    born: float
    """When its age was 0, in epoch seconds."""
    validated: float
    """When the origin was last asked for it. 0 if it came from a neighbour."""

    @classmethod
    def of(cls, request: Request, response: Response, asked: float, received: float) -> Self:
        """Describe the response to a request that was sent at `asked` and answered at `received`."""
        headers = response.headers.copy()
        headers.popall("Cache-Status", None)
        headers.setdefault("Date", formatdate(received, usegmt=True))
        # Section 4.2.3. An age that cannot be read makes the response stale.
        age = _seconds(headers.popall("Age", ["0"])[0].partition(",")[0].strip(), malformed=_LONGEST)
        date = parse_date(headers["Date"])
        apparent_age = 0 if date is None else int(received) - date
        born = min(asked - age, received - apparent_age)
        varies = {name: _selector(request, name) for name in members(joined(headers, "Vary"))}
        validated = asked if response.source == "origin" else 0
        return cls(response.status, headers, response.length, request.target.query, varies, born, validated)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Read what `as_json` wrote. Raises `KeyError`, `TypeError` or `ValueError` for anything else."""
        return cls(**{**document, "headers": CIMultiDict(map(tuple, document["headers"]))})

    def as_json(self) -> dict[str, Any]:
        """Return it as plain data."""
        return vars(self) | {"headers": list(self.headers.items())}

    @functools.cached_property
    def stated_lifetime(self) -> float | None:
        """The seconds for which it says that it is fresh, if it does."""
        return _stated_lifetime(self.headers, self.born)

    @property
    def may_be_stale(self) -> bool:
        """Whether it may be used past its lifetime, at a user's wish or while the origin is away."""
        return _NEVER_STALE.isdisjoint(directives(self.headers))

    def matches(self, request: Request) -> bool:
        """Say whether it is the variant of its content that the request asks for (section 4.1)."""
        if self.query != request.target.query:
            return False
        return all(_selector(request, name) == value for name, value in self.varies.items())

    def revalidation(self, request: Request) -> Request:
        """Return the request with the conditions that get a 304 if this is still good."""
        headers = request.headers.copy()
        for validator, condition in (("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")):
            if validator in self.headers:
                headers[condition] = self.headers[validator]
        return replace(request, headers=headers)

    def updated(self, news: Headers) -> Headers:
        """Return its headers as a 304 with the headers `news` leaves them (section 3.2)."""
        headers = self.headers.copy()
        headers.popall("Date", None)
        changes = [(name, value) for name, value in news.items() if name.lower() not in _OF_THE_BYTES]
        for name, _ in changes:
            headers.popall(name, None)
        headers.extend(changes)
        return headers


def _selector(request: Request, name: str) -> str | None:
    return joined(request.headers, name) if name in request.headers else None


@dataclass(frozen=True)
class CacheRules:
    """The rules that depend on `--default-ttl`: the lifetime of a response that states none."""

    default_ttl: float

    def lifetime(self, stored: Stored) -> float:
        """Return the age in seconds up to which a stored response is fresh."""
        return self.default_ttl if stored.stated_lifetime is None else stored.stated_lifetime

    def may_store(self, asked: Headers, status: int, headers: Headers, now: float) -> bool | None:
        """Say whether the response to a GET may be kept for other users (section 3).

        False holds for the content, whoever asks. None says that this one response must not be kept, and
        that another request may fare better.
        """
        if status in _OF_ONE_REQUEST or "Authorization" in asked or "no-store" in directives(asked):
            return None
        lifetime = _stated_lifetime(headers, now)
        # A page for a user with a cookie may be personal without saying so, and gets no benefit of the doubt.
        presumed = status in _STORED_BY_DEFAULT and "Cookie" not in asked
        if lifetime is None and (presumed or (status < 500 and "public" in directives(headers))):
            lifetime = self.default_ttl
        can_be_validated = "ETag" in headers or "Last-Modified" in headers
        useful = bool(lifetime) or (lifetime == 0 and can_be_validated and status in _STORED_BY_DEFAULT)
        understood = status in _STORED_BY_DEFAULT or "must-understand" not in directives(headers)
        if useful and understood and not is_personal(headers):
            return True
        # One user's odd request can earn a 400 or a 403, which must not cost everybody their copies.
        is_about_content = status < 400 or status in _ERRORS_OF_THE_CONTENT
        return False if is_about_content and "Cookie" not in asked else None

    def may_use(self, stored: Stored, request: Request, arrived: float, now: float) -> bool:
        """Say whether a stored response may answer a request without asking the origin (section 4).

        It always may if the origin was asked for it after the request `arrived`.
        """
        if arrived <= stored.validated <= now:
            return True
        age = now - stored.born
        left = self.lifetime(stored) - age
        if not (wishes := directives(request.headers)):
            return left > 0 and request.headers.get("Pragma") != "no-cache"
        if "no-cache" in wishes or ("max-age" in wishes and age >= _seconds(wishes["max-age"])):
            return False
        if "max-stale" in wishes and stored.may_be_stale:
            left += _seconds(wishes["max-stale"] or str(_LONGEST))
        return left > _seconds(wishes.get("min-fresh", "0"))
