"""`mme-loadgen policies`: several policies on one workload, in process."""

import sys
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Annotated

from mme.cli.groups import with_groups
from mme.cli.terminal import JsonFlag, print_json
from mme_loadgen.cli.options import _POLICY, CompareFlags, PolicyFlags, WorkloadFlags, option
from mme_loadgen.cli.plugins import load_policy
from mme_loadgen.cli.progress import show_progress
from mme_loadgen.cli.simulate import _MANY_REQUESTS, _MANY_STATIONS


@dataclass(frozen=True, kw_only=True)
class PeriodFlags(PolicyFlags):
    """Without the choice of one policy."""

    policy: None = field(default=None, init=False)


@dataclass(frozen=True, kw_only=True)
class SearchFlags(CompareFlags):
    """Without the choice of leaving the optimum out."""

    compare: bool = field(default=True, init=False)


@with_groups
def policies(
    *,
    workload: WorkloadFlags,
    policy: Annotated[
        list[str] | None, option(_POLICY, "Give it once for each policy.", "NAME", "all that are built in")
    ] = None,
    period: PeriodFlags,
    search: SearchFlags,
    as_json: JsonFlag = False,
) -> None:
    """Run several policies on one workload, and set their costs beside the optimum.

    With no options, the workload is the paper's scenario. A policy of your own is `file.py:Class` or
    `module:Class`.
    """
    from mme.offline import Workers
    from mme_loadgen.cli.standings import print_standings
    from mme_loadgen.runs import EXACTLY
    from mme_loadgen.standings import compare_policies

    network = period.apply(workload.network())
    with redirect_stdout(sys.stderr), show_progress() as progress, Workers() as workers:
        chosen = {name: load_policy(name) for name in policy or ()}
        trace = workload.traffic(network, progress)
        large = len(network.stations) >= _MANY_STATIONS or len(trace) >= _MANY_REQUESTS
        standings = compare_policies(
            network,
            trace,
            chosen or None,
            compare=search.options() or EXACTLY,
            workers=workers if large else None,
            progress=progress,
        )
    if as_json:
        print_json(standings.as_json())
    else:
        print_standings(network, standings)
