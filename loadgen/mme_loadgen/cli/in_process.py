"""What `simulate` and `policies` share: a workload, with the means to run it in this process."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Final, NamedTuple

from mme.cli.limits import check_stations
from mme.cli.progress import show_progress
from mme_loadgen.cli.billing_options import BillingFlags
from mme_loadgen.cli.options import PolicyFlags, WorkloadFlags
from mme_loadgen.cli.plugins import load_policy

if TYPE_CHECKING:
    from mme.formats import Trace
    from mme.model import Network
    from mme.offline import Workers
    from mme.online import Policy
    from mme_loadgen.stages import Progress

# Below both of these, the optimum is found sooner than worker processes start.
_MANY_STATIONS: Final = 200
_MANY_REQUESTS: Final = 500_000


class Setup(NamedTuple):
    """A workload whose network has no capacity from the command line yet, and the means to run it."""

    network: "Network"
    trace: "Trace"
    policies: "dict[str, Policy | None]"
    """By name. None stands for a built-in one."""
    workers: "Workers | None"
    progress: "Progress"


@contextmanager
def in_process(
    workload: WorkloadFlags,
    policy: PolicyFlags,
    billing: BillingFlags,
    names: Iterable[str],
    max_stations: int,
) -> Iterator[Setup]:
    """Prepare the workload and the policies with those names.

    Meanwhile standard output goes to standard error, so that a policy's prints cannot spoil the JSON.
    """
    from mme.offline import Workers

    check_stations(workload.stations or 0, max_stations)  # Drawing too many would take long.
    network = billing.apply(policy.apply(workload.network()))
    check_stations(len(network.stations), max_stations)
    with redirect_stdout(sys.stderr), show_progress() as progress, Workers() as workers:
        policies = {name: load_policy(name) for name in names}
        trace = workload.traffic(network, progress)
        large = len(network.stations) >= _MANY_STATIONS or len(trace) >= _MANY_REQUESTS
        yield Setup(network, trace, policies, workers if large else None, progress)
