"""Structured logs on standard error: one line for each event, with its fields."""

import logging
from datetime import UTC, datetime
from typing import Final, Literal

import orjson

_STANDARD: Final = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, form: Literal["json", "text"]) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._form == "text":
            pairs = "".join(f" {name}={value!r}" for name, value in fields.items())
            return f"{time} {record.levelname:7} {record.getMessage()}{pairs}\n{trace}".rstrip()
        event = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        return orjson.dumps(event | fields | ({"trace": trace} if trace else {}), default=str).decode()


def configure_logs(form: Literal["json", "text"], level: str) -> None:
    """Log the controller's events from `level` up, and only the warnings and errors of libraries."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form))
    logging.basicConfig(handlers=[handler], level=logging.WARNING if level != "error" else logging.ERROR)
    logging.getLogger("mme").setLevel(level.upper())
