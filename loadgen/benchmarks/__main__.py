"""`make bench`: run every `bench_*.py` in this folder, or those named in `ARGS`.

A benchmark is a module with `run() -> Iterator[Row]`. The exit status is 1 if a target was missed.
"""

import importlib
import sys
from pathlib import Path

from benchmarks.harness import Row


def main(names: list[str]) -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(names) - set(known):
        print(f"no benchmark {min(unknown)!r}; choose from {', '.join(known)}", file=sys.stderr)
        return 2
    print("| Row | Measured | Baseline | Result | Target |\n|---|---|---|---|---|", flush=True)
    missed = False
    for name in names or known:
        row: Row
        for row in importlib.import_module(f"benchmarks.bench_{name}").run():
            verdict = {None: "", True: ": met", False: ": MISSED"}[row.met]
            print(
                f"| {row.name} | {row.measured} | {row.baseline} | {row.result} | {row.target}{verdict} |",
                flush=True,
            )
            missed |= row.met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
