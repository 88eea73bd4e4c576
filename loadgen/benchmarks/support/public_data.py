"""Where the benchmarks find the public data, which lives beside the project."""

from pathlib import Path
from typing import Final

from benchmarks.support.measuring import Row

DATA: Final = Path(__file__).resolve().parents[4] / "shared" / "data"


def skipped(name: str) -> Row:
    """The row that stands in for one that needs the public data."""
    return Row(name, "skipped: the public data is not in ../shared/data")
