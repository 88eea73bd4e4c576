"""`make bench`: run every `bench_*.py` in this folder, or those named in `ARGS`.

A benchmark is a module with `run() -> Iterator[Row]`. The exit status is 1 if a target was missed.
"""

import importlib
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.support.measuring import Row, cpu_ticks


def main(names: list[str]) -> int:
    """Print the rows of those benchmarks, or of all, and return the exit status."""
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(names) - set(known):
        print(f"no benchmark {min(unknown)!r}; choose from {', '.join(known)}", file=sys.stderr)
        return 2
    print("| Row | Measured | Baseline | Result | Target |\n|---|---|---|---|---|", flush=True)
    missed = False
    for name in names or known:
        for row in _rows(name):
            verdict = {None: "", True: ": met", False: ": MISSED"}[row.met]
            print(
                f"| {row.name} | {row.measured} | {row.baseline} | {row.result} | {row.target}{verdict} |",
                flush=True,
            )
            missed |= row.met is False
    return int(missed)


def _rows(name: str) -> Iterator[Row]:
    """A benchmark's rows, and how much a busy host disturbed them."""
    before = cpu_ticks()
    yield from importlib.import_module(f"benchmarks.bench_{name}").run()
    stolen, wanted = (now - then for now, then in zip(cpu_ticks(), before, strict=True))
    if stolen:
        yield Row(f"CPU time stolen by the host during `{name}`", f"{stolen / wanted:.0%}")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
