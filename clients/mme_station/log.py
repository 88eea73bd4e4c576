"""Warnings that do not flood the log, although an outage fails every request."""

import logging
import time
from typing import Final

_QUIET_SECONDS: Final = 30

_log = logging.getLogger(__name__)


class Warnings:
    """Logs each message about `subject` once in a while."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._logged: set[str] = set()
        self._until = 0.0

    def warn(self, error: Exception) -> None:
        """Log an error, unless the same one was logged just now."""
        if time.monotonic() >= self._until:
            self._logged.clear()
            self._until = time.monotonic() + _QUIET_SECONDS
        if str(error) not in self._logged:
            self._logged.add(str(error))
            _log.warning("%s: %s", self._subject, error)
