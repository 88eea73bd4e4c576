"""A controller's limits and timings. Each field is an option of `mme serve`, and an `MME_*` variable."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from mme.errors import InvalidInputError


def flag(name: str) -> str:
    """The command-line option for a setting."""
    return "--" + name.replace("_", "-")


def _limit(summary: str) -> Any:
    return typer.Option(help=summary, rich_help_panel="Limits")


def _timing(summary: str) -> Any:
    return typer.Option(help=summary, metavar="SECONDS", rich_help_panel="Timings")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The limits and timings. Raises `InvalidInputError` unless each is positive."""

    max_stations: Annotated[int, _limit("Stations in one network.")] = 10_000
    max_memory_mb: Annotated[int, _limit("The tables of all networks and waiting jobs together.")] = 4096
    max_body_mb: Annotated[int, _limit("One request body.")] = 32
    max_batch_rows: Annotated[int, _limit("Rows of requests, hits or contents in one call.")] = 50_000
    max_id_length: Annotated[int, _limit("Characters in an id or an idempotency key.")] = 4096
    max_json_depth: Annotated[int, _limit("Nesting of a body.")] = 16
    max_long_polls: Annotated[int, _limit("Calls that are waiting for orders or for a job.")] = 20_000
    max_jobs: Annotated[int, _limit("Jobs that are queued or running.")] = 32
    max_queued_calls: Annotated[int, _limit("Calls that are waiting to be decided.")] = 4096
    max_queued_rows: Annotated[int, _limit("Rows in those calls.")] = 500_000
    row_cache_mb: Annotated[int, _limit("Dense tables of busy contents, for each network.")] = 256
    detailed_periods: Annotated[int, _limit("Closed periods that keep their demand and bill by content.")] = 7
    workers: Annotated[int | None, _limit("Solver processes. One for each core by default.")] = None

    max_wait: Annotated[float, _timing("The longest `?wait=`.")] = 60
    idempotency_ttl: Annotated[float, _timing("How long a key's first answer is kept.")] = 3600
    job_ttl: Annotated[float, _timing("How long a job's result is kept.")] = 7 * 86_400
    heartbeat_timeout: Annotated[float, _timing("Silence after which a station is down.")] = 10

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not (math.isfinite(value) and 0 < value <= 10**12):
                raise InvalidInputError(f"{flag(name)} must be a positive number up to 10^12, not {value}")

    @property
    def row_cache_bytes(self) -> int:
        """A network's dense tables can be rebuilt, so they get at most a quarter of the memory."""
        return min(self.row_cache_mb * 2**20, self.max_memory_mb * 2**20 // 4)

    def describe(self, name: str) -> str:
        """A limit as a refusal names it."""
        return f"the limit of {getattr(self, name):,.12g} ({flag(name)})"
