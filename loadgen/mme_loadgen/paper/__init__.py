"""The experiments of the paper, a verdict on each of its claims, and their report."""

import tempfile
from pathlib import Path

from mme.errors import InvalidInputError
from mme.offline import Workers
from mme_loadgen.paper.claims import Verdict, judge
from mme_loadgen.paper.experiments import run_experiments
from mme_loadgen.stages import Progress, quiet


def reproduce(
    out: Path, runs: int = 100, *, seed: int = 0, workers: int | None = None, progress: Progress = quiet
) -> list[Verdict]:
    """Run every experiment with `runs` seeds from `seed` up, and write the report into the folder `out`.

    The files are the same for any number of `workers`, which is by default that of the usable cores. They
    are spawned, so a script must call this under `if __name__ == "__main__"`.
    """
    from mme_loadgen.paper.report import render  # Imported here, so that workers load no matplotlib.

    if runs < 1:
        raise InvalidInputError(f"runs must be 1 or more, not {runs}")
    if not 0 <= seed <= 2**63 - runs:
        raise InvalidInputError(f"seed must be from 0 to 2^63 − runs, not {seed}")
    count = Workers(workers).count
    _check_folder(out)
    results = run_experiments(range(seed, seed + runs), workers=count, progress=progress)
    progress("Drawing the figures", 0, 0)
    verdicts = judge(results)
    for name, content in render(results, verdicts).items():
        (out / name).write_bytes(content)
    return verdicts


def _check_folder(out: Path) -> None:
    """Find out now whether the folder can be written, and not after minutes of work."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InvalidInputError(f"cannot write into {out}: {cause}") from None
