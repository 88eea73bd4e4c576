"""A row for a rate that was taken in several rounds, each beside its baseline."""

import statistics
from collections.abc import Sequence

from benchmarks.support.measuring import Row


def rate_row(
    name: str, rates: Sequence[float], against: str, baselines: Sequence[float], least: float | None = None
) -> Row:
    """Return the medians with their spread. `against` names the baseline, and `least` is the target ratio."""
    ratios = [rate / baseline for rate, baseline in zip(rates, baselines, strict=True)]
    ratio = statistics.median(ratios)
    return Row(
        name,
        f"{statistics.median(rates):,.0f}/s ({min(rates):,.0f} to {max(rates):,.0f})",
        f"{against}: {statistics.median(baselines):,.0f}/s",
        f"{ratio:.3g}× ({min(ratios):.3g} to {max(ratios):.3g})",
        "" if least is None else f"≥ {least}×",
        None if least is None else ratio >= least,
    )
