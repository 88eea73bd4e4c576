"""`mme-loadgen paper`: the experiments of the paper, and a verdict on each of its claims."""

from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from mme.cli.progress import show_progress
from mme.cli.terminal import JsonFlag, print_json


def paper(
    out: Annotated[Path, typer.Option(help="For the report, the figures and the CSV files.", metavar="DIR")],
    runs: Annotated[int, typer.Option(help="At each point.", metavar="N", min=1, max=10_000)] = 100,
    seed: Annotated[int, typer.Option(help="Of the first run. The others count up.", metavar="S")] = 0,
    workers: Annotated[
        int | None,
        typer.Option(
            help="Processes. They change no result.",
            metavar="N",
            min=1,
            max=1024,
            show_default="one per core",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Rerun the experiments of the paper, and say which of its claims hold.

    Example: `mme-loadgen paper --out results`
    """
    from mme_loadgen.paper import reproduce
    from mme_loadgen.paper.report import REPORT

    with show_progress() as progress:
        verdicts = reproduce(out, runs, seed=seed, workers=workers, progress=progress)
    report = typer.format_filename(out / REPORT)
    if as_json:
        print_json({"runs": runs, "seed": seed, "report": report, "claims": [v._asdict() for v in verdicts]})
        return
    for group, members in groupby(verdicts, lambda verdict: verdict.group):
        lines = (f"  {v.where}: {v.claim}\n      {v.word.capitalize()}: {v.ours}\n" for v in members)
        print(group, "".join(lines), sep="\n")
    print(f"{sum(v.reproduced for v in verdicts)} of {len(verdicts)} claims are reproduced. See {report}")
