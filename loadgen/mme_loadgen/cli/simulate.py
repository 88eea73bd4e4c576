"""`mme-loadgen simulate`: a workload against the online algorithm, in process."""

import sys
from contextlib import redirect_stdout
from typing import Final

from mme.cli.groups import with_groups
from mme.cli.terminal import JsonFlag, print_json
from mme_loadgen.cli.options import CompareFlags, PolicyFlags, WorkloadFlags
from mme_loadgen.cli.plugins import load_policy
from mme_loadgen.cli.progress import show_progress

# Below both of these, the optimum is found sooner than worker processes start.
_MANY_STATIONS: Final = 200
_MANY_REQUESTS: Final = 500_000


@with_groups
def simulate(
    workload: WorkloadFlags, policy: PolicyFlags, comparison: CompareFlags, as_json: JsonFlag = False
) -> None:
    """Run a workload in this process, and set its cost beside the optimum.

    With no options, the workload is the paper's scenario. To try a policy of your own, give
    `--policy file.py:Class` or `--policy module:Class`.
    """
    from mme.offline import Workers
    from mme_loadgen import simulation
    from mme_loadgen.cli.tables import print_result

    network = policy.apply(workload.network())
    # What a policy prints must not spoil the JSON.
    with redirect_stdout(sys.stderr), show_progress() as progress, Workers() as workers:
        own = load_policy(policy.policy)
        trace = workload.traffic(network, progress)
        large = len(network.stations) >= _MANY_STATIONS or len(trace) >= _MANY_REQUESTS
        result = simulation.simulate(
            network,
            trace,
            policy=own,
            compare=comparison.options(),
            workers=workers if large else None,
            progress=progress,
        )
    if as_json:
        print_json(result.as_json())
    else:
        print_result(network, result)
