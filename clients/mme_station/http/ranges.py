"""What a request asks for, and which part of a content answers it (RFC 9110, section 14)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final, Self

_ONE_RANGE: Final = re.compile(r"bytes=([0-9]{0,30})-([0-9]{0,30})", re.IGNORECASE)


@dataclass(frozen=True)
class Head:
    status: int
    length: int | None
    """Of the body. None until the end of one that the origin sends in chunks."""
    headers: Mapping[str, str]


@dataclass(frozen=True)
class Want:
    """By default the whole content. With no `first`, `last` counts bytes from the end."""

    method: str = "GET"
    first: int | None = None
    last: int | None = None
    if_range: str | None = None

    @classmethod
    def parse(cls, method: str, headers: Mapping[str, str]) -> Self:
        """A malformed range, or a list of several, gets the whole content, as section 14.2 allows."""
        found = _ONE_RANGE.fullmatch(headers.get("Range", ""))
        if_range = headers.get("If-Range")
        if method != "GET" or not found or not re.fullmatch("[ -~]*", if_range or ""):
            return cls(method)
        first, last = (int(digits) if digits else None for digits in found.groups())
        backwards = first is not None and last is not None and last < first
        return cls(method) if backwards else cls(method, first, last, if_range)

    @property
    def partial(self) -> bool:
        return (self.first, self.last) != (None, None)

    def headers(self) -> dict[str, str]:
        """All that is passed on of a user's request."""
        if not self.partial:
            return {}
        span = "-".join("" if end is None else str(end) for end in (self.first, self.last))
        return {"Range": f"bytes={span}"} | ({"If-Range": self.if_range} if self.if_range else {})

    def select(self, whole: Head) -> tuple[Head, int]:
        """The head of the answer, and where in the content its body starts."""
        size = whole.length
        if not self.partial or not size or not self._is_current(whole):
            return whole, 0
        if self.first is None:
            start, stop = max(size - (self.last or 0), 0), size
        else:
            start, stop = self.first, size if self.last is None else min(self.last + 1, size)
        if start >= size:
            return Head(416, 0, {"Content-Range": f"bytes */{size}"}), 0
        span = {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}
        return Head(206, stop - start, {**whole.headers, **span}), start

    def _is_current(self, whole: Head) -> bool:
        validators = (whole.headers.get("ETag"), whole.headers.get("Last-Modified"))
        return self.if_range is None or (self.if_range in validators and not self.if_range.startswith("W/"))


WHOLE: Final = Want()
