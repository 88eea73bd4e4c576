"""The limit on open files. Every connection takes one, and a long poll holds its connection for a while."""

import contextlib
import logging
import resource
from dataclasses import replace
from typing import Final

from mme.settings import Settings

# Long polls leave half of the files to decisions, probes and the store, but no more than this many.
_MOST_SPARE_FILES: Final = 4096
# A hard limit of "unlimited" cannot be taken literally. The second value is the most that macOS accepts.
_LIMITS_TO_TRY: Final = (2**20, 10_240)

_log = logging.getLogger(__name__)


def raise_open_file_limit() -> int:
    """Raise this process's soft limit as far as its hard limit allows, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _LIMITS_TO_TRY[0]
    for wanted in _LIMITS_TO_TRY:
        limit = max(soft, wanted if hard == resource.RLIM_INFINITY else min(wanted, hard))
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
            return limit
    return soft


def fit_long_polls(settings: Settings, open_files: int) -> Settings:
    """Return the settings with no more long polls than that many files allow.

    It logs a warning if that leaves a network of the largest size with less than one for each station.
    """
    allowed = open_files - _spare(open_files)
    if settings.max_long_polls <= allowed:
        return settings
    if allowed < settings.max_stations:
        _log.warning(
            "the limit on open files lowers --max-long-polls; raise it with `ulimit -n`",
            extra={"open_files": open_files, "max_long_polls": allowed},
        )
    return replace(settings, max_long_polls=allowed)


def most_kept_alive(open_files: int) -> int:
    """Return how many connections may stay open between calls, so that new ones can still be accepted."""
    return open_files - _spare(open_files) // 2


def _spare(open_files: int) -> int:
    return min(open_files // 2, _MOST_SPARE_FILES)
