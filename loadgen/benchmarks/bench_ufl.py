"""UflLib's published optima, on one warm worker, against the plain ILP."""

import csv
import math
import time
from collections.abc import Iterator
from typing import Final

from benchmarks.support.measuring import Row
from benchmarks.support.public_data import DATA, skipped
from mme.formats.ufl import UflInstance, read_ufl
from mme.offline import FacilitySolution, Workers, solve_matrix
from mme.offline.documents import Method

_HARD: Final = ("GapA", "KoerkelGhosh")
_LIMIT: Final = 60
# The plain ILP needs minutes for several instances. It is cut off once it has lost, but not before this.
_PATIENCE: Final = 10


def run() -> Iterator[Row]:
    """One row for each instance that has a published optimum."""
    if not DATA.is_dir():
        yield skipped("UflLib")
        return
    with Workers(1) as workers:
        for row in csv.DictReader((DATA / "ufl" / "optima.csv").read_text().splitlines()):
            yield _row(workers, row["file"], float(row["optimum"]))


def _row(workers: Workers, name: str, optimum: float) -> Row:
    instance = read_ufl(DATA / "ufl" / name)
    ours, seconds = _timed(workers, instance, "auto", _LIMIT)
    plain, baseline = _timed(workers, instance, "ilp", max(_PATIENCE, seconds))
    total, bound = float(ours.charges.total), float(ours.lower_bound)
    if name.startswith(_HARD):
        target, right = "within 0.1% in 60 s", bound <= optimum <= total <= 1.001 * optimum
    else:
        target, right = "proven", ours.status == "optimal" and math.isclose(total, optimum, rel_tol=1e-9)
    if plain.status == "optimal":
        result = f"{baseline / seconds:,.0f}×"
    else:
        result = f"over {baseline / seconds:,.0f}×" if ours.status == "optimal" else "neither proves it"
    return Row(
        f"UflLib {name}",
        _outcome(ours, seconds, optimum),
        f"plain ILP: {_outcome(plain, baseline, optimum)}",
        result,
        target + (", ≤ 1.5× the time" if baseline > 1 else ""),
        right and (baseline <= 1 or seconds <= 1.5 * baseline),
    )


def _timed(
    workers: Workers, instance: UflInstance, method: Method, limit: float
) -> tuple[FacilitySolution, float]:
    workers.warm(wait=True)  # a deadline may have killed the last one
    started = time.perf_counter()
    solution = solve_matrix(
        instance.opening, instance.serving, method=method, time_limit=limit, workers=workers
    )
    return solution, time.perf_counter() - started


def _outcome(solution: FacilitySolution, seconds: float, optimum: float) -> str:
    if solution.status == "optimal":
        return f"{seconds:.3f} s"
    above, below = float(solution.charges.total) / optimum - 1, 1 - float(solution.lower_bound) / optimum
    return f"{above:.3%} above the optimum after {seconds:.0f} s, bound {below:.2%} below"
