"""`mme-loadgen policies`: several policies on one workload, in process."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from mme.cli.groups import with_groups
from mme.cli.limits import MAX_STATIONS, MaxStations
from mme.cli.terminal import JsonFlag, print_json
from mme.errors import InvalidInputError
from mme_loadgen.cli.billing_options import BillingFlags
from mme_loadgen.cli.in_process import in_process
from mme_loadgen.cli.options import POLICY_PANEL, CompareFlags, PolicyFlags, WorkloadFlags, option
from mme_loadgen.cli.plugins import load_policy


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
    billing: BillingFlags,
    search: SearchFlags,
    plot: Annotated[
        Path | None, option(POLICY_PANEL, "Draw cost against --capacity: .png, .svg or .pdf.", "FILE")
    ] = None,
    max_stations: MaxStations = MAX_STATIONS,
    as_json: JsonFlag = False,
) -> None:
    """Run several policies on one workload, and set their costs beside the optimum.

    Example: `mme-loadgen policies --contents 2000 --requests 50000 --capacity 1%,5%,25% --plot cost.png`

    With no options, the workload is the paper's scenario. A policy of your own is `file.py:Class` or
    `module:Class`.
    """
    from mme_loadgen.cli.tables import print_standings, workload_title
    from mme_loadgen.runs import EXACTLY
    from mme_loadgen.standings import compare_policies
    from mme_loadgen.workloads import with_capacity

    if plot is not None:
        from mme_loadgen.capacity_plot import check_plot_path, plot_capacities

        if billing.capacity is None:
            raise InvalidInputError("--plot needs --capacity, such as 1%,5%,25%")
        check_plot_path(plot)
    with in_process(workload, period, billing, policy or (), max_stations) as setup:
        sized = [(text, with_capacity(setup.network, setup.trace, text)) for text in billing.capacities()]
        networks = dict(sorted(sized, key=lambda each: each[1].stations[0].capacity or 0)) or {
            "": setup.network
        }
        by_capacity = {
            capacity: compare_policies(
                network,
                setup.trace,
                # A policy of the user's may have a memory, so each capacity gets a new one.
                {name: load_policy(name) for name in policy} if policy and place else setup.policies or None,
                compare=search.options() or EXACTLY,
                warm_up=billing.left_out(),
                workers=setup.workers,
                progress=setup.progress,
            )
            for place, (capacity, network) in enumerate(networks.items())
        }
    first = next(iter(by_capacity.values()))
    if not as_json:
        for place, (capacity, standings) in enumerate(by_capacity.items()):
            print(end="\n" * bool(place))
            print_standings(networks[capacity], standings, capacity)
    elif len(by_capacity) == 1:
        print_json(first.as_json())
    else:
        rows = [
            {
                "capacity": capacity,
                "per_station": networks[capacity].stations[0].capacity,
                **standings.as_json(),
            }
            for capacity, standings in by_capacity.items()
        ]
        print_json({"capacities": rows})
    if plot is not None:
        plot_capacities(by_capacity, workload_title(setup.network, first.offline.charges.requests), plot)
