"""Dates in headers (RFC 9110, section 5.6.7)."""

import calendar
import contextlib
import functools
import time
from typing import Final

_FORMATS: Final = ("%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %d %H:%M:%S %Y")


@functools.lru_cache(maxsize=256)
def parse_date(text: str) -> int | None:
    """Return epoch seconds, or None if the text is in none of the three formats that HTTP allows."""
    for layout in _FORMATS if text else ():
        with contextlib.suppress(ValueError):
            return calendar.timegm(time.strptime(text, layout))
    return None
