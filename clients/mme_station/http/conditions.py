"""Conditional requests and ranges, answered from a whole response (RFC 9110, sections 13 and 14)."""

import re
from typing import Final

from multidict import CIMultiDict

from mme_station.http.dates import parse_date
from mme_station.http.messages import NO_BODY, Headers, Request, Response, joined

#: The headers by which a request asks for less than the whole content.
NARROWING: Final = (
    *("Range", "If-Range"),
    *("If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"),
)

_ONE_RANGE: Final = re.compile(r"bytes=([0-9]{0,30})-([0-9]{0,30})", re.IGNORECASE)
_WHOLE_SIZE: Final = re.compile(r"bytes [0-9]+-[0-9]+/([0-9]{1,18})")
_ENTITY_TAG: Final = re.compile(r'(?:W/)?"[^"]*"|[^,\s]+')
_OF_THE_BODY: Final = ("Content-Type", "Content-Encoding", "Content-Language", "Content-Disposition")


def narrow(request: Request, whole: Response) -> None:
    """Turn a whole response into the 304, 412, 206 or 416 that the request calls for, if any."""
    if 200 <= whole.status < 300 and (status := _failed_precondition(request.headers, whole.headers)):
        _without_body(whole, status)
    else:
        cut_range(request, whole)


def cut_range(request: Request, whole: Response) -> None:
    """Turn a 200 into the 206 or 416 that the request's range calls for.

    A malformed range, or a list of several, gets the whole content, as section 14.2 allows.
    """
    size = whole.length
    if "Range" not in request.headers or request.method != "GET" or whole.status != 200 or not size:
        return
    span = _span(joined(request.headers, "Range"), size)
    if span is None or not _is_current(request.headers.get("If-Range"), whole.headers):
        return
    start, stop = span
    if start >= size:
        _without_body(whole, 416)
        whole.headers["Content-Range"] = f"bytes */{size}"
        return
    whole.status = 206
    whole.length = stop - start
    whole.headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
    whole.body = whole.body.part(start, stop - start)


def whole_size(status: int, headers: Headers, length: int | None) -> tuple[int, int | None]:
    """Return the status and, if it is known, the length that a response would have without a range."""
    if status != 206:
        return status, length
    found = _WHOLE_SIZE.fullmatch(headers.get("Content-Range", ""))
    return 200, int(found[1]) if found else None


def _span(text: str, size: int) -> tuple[int, int] | None:
    """Return where a range starts and stops in a content of that size, or None if it is not one range."""
    if not (found := _ONE_RANGE.fullmatch(text)):
        return None
    first, last = found.groups()
    if not first:
        return (max(size - int(last), 0), size) if last else None
    if not last:
        return int(first), size
    return (int(first), min(int(last) + 1, size)) if int(first) <= int(last) else None


def _is_current(if_range: str | None, headers: Headers) -> bool:
    validators = headers.get("ETag"), headers.get("Last-Modified")
    return if_range is None or (if_range in validators and not if_range.startswith("W/"))


def _failed_precondition(asked: Headers, headers: Headers) -> int | None:
    """Return 412 or 304 if a precondition fails. They are taken in the order of section 13.2.2."""
    if "If-Match" in asked:
        if not _names_tag(joined(asked, "If-Match"), headers.get("ETag", ""), strong=True):
            return 412
    elif _changed_since(asked.get("If-Unmodified-Since"), headers.get("Last-Modified", "")):
        return 412
    if "If-None-Match" in asked:
        unchanged = _names_tag(joined(asked, "If-None-Match"), headers.get("ETag", ""), strong=False)
    else:
        modified = headers.get("Last-Modified") or headers.get("Date", "")
        unchanged = _changed_since(asked.get("If-Modified-Since"), modified) is False
    return 304 if unchanged else None


def _names_tag(listed: str, tag: str, *, strong: bool) -> bool:
    if listed == "*":
        return True
    if strong:
        return not tag.startswith("W/") and tag in _ENTITY_TAG.findall(listed)
    return tag.removeprefix("W/") in (each.removeprefix("W/") for each in _ENTITY_TAG.findall(listed))


def _changed_since(since: str | None, modified: str) -> bool | None:
    """Return None if either date is missing or malformed, and the condition is to be ignored."""
    if since is None or (limit := parse_date(since)) is None or (change := parse_date(modified)) is None:
        return None
    return change > limit


def _without_body(response: Response, status: int) -> None:
    response.body.close()
    response.body = NO_BODY
    response.length = 0
    response.status = status
    if status == 304:
        for name in _OF_THE_BODY:
            response.headers.popall(name, None)
    else:
        # The content's freshness must not make a cache keep this error. A browser needs CORS to show it.
        kept = ("access-control-", "cache-status", "vary")
        fields = response.headers.items()
        response.headers = CIMultiDict(
            (name, value) for name, value in fields if name.lower().startswith(kept)
        )
