"""`mme-loadgen policies`: several policies on one workload, in process."""

from dataclasses import dataclass, field
from typing import Annotated

from mme.cli.groups import with_groups
from mme.cli.limits import MAX_STATIONS, MaxStations
from mme.cli.terminal import JsonFlag, print_json
from mme_loadgen.cli.in_process import in_process
from mme_loadgen.cli.options import POLICY_PANEL, CompareFlags, PolicyFlags, WorkloadFlags, option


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
        list[str] | None,
        option(POLICY_PANEL, "Give it once for each policy.", "NAME", "all that are built in"),
    ] = None,
    period: PeriodFlags,
    search: SearchFlags,
    max_stations: MaxStations = MAX_STATIONS,
    as_json: JsonFlag = False,
) -> None:
    """Run several policies on one workload, and set their costs beside the optimum.

    With no options, the workload is the paper's scenario. A policy of your own is `file.py:Class` or
    `module:Class`.
    """
    from mme_loadgen.cli.tables import print_standings
    from mme_loadgen.runs import EXACTLY
    from mme_loadgen.standings import compare_policies

    with in_process(workload, period, policy or (), max_stations) as setup:
        standings = compare_policies(
            setup.network,
            setup.trace,
            setup.policies or None,
            compare=search.options() or EXACTLY,
            workers=setup.workers,
            progress=setup.progress,
        )
    if as_json:
        print_json(standings.as_json())
    else:
        print_standings(setup.network, standings)
