"""The controller's limit on stations, for the commands that build a cost matrix without a controller."""

from typing import Annotated, Final

import typer

from mme.errors import LimitError
from mme.settings import Settings

MAX_STATIONS: Final = Settings.max_stations
MaxStations = Annotated[
    int, typer.Option(help="The most stations. K of them take 8·K² bytes.", metavar="K", min=1, max=10**6)
]


def check_stations(count: int, limit: int) -> None:
    """Raise `LimitError` if `count` stations are more than `limit`."""
    if count > limit:
        raise LimitError(
            f"stations: {count:,} is above {Settings(max_stations=limit).describe('max_stations')}"
        )
