"""`mme-loadgen simulate`: a workload against the online algorithm, in process."""

from mme.cli.groups import with_groups
from mme.cli.limits import MAX_STATIONS, MaxStations
from mme.cli.terminal import JsonFlag, print_json
from mme_loadgen.cli.billing_options import BillingFlags
from mme_loadgen.cli.in_process import in_process
from mme_loadgen.cli.options import CompareFlags, PolicyFlags, WorkloadFlags


@with_groups
def simulate(
    workload: WorkloadFlags,
    policy: PolicyFlags,
    billing: BillingFlags,
    comparison: CompareFlags,
    max_stations: MaxStations = MAX_STATIONS,
    as_json: JsonFlag = False,
) -> None:
    """Run a workload in this process, and set its cost beside the optimum.

    Example: `mme-loadgen simulate --topology sites.csv --trace access.log --capacity 500GB`

    With no options, the workload is the paper's scenario. To try a policy of your own, give
    `--policy file.py:Class` or `--policy module:Class`.
    """
    from mme_loadgen import simulation
    from mme_loadgen.cli.tables import print_result

    with in_process(
        workload, policy, billing, [policy.policy] if policy.policy else [], max_stations
    ) as setup:
        result = simulation.simulate(
            billing.sized(setup.network, setup.trace),
            setup.trace,
            policy=setup.policies.get(setup.network.policy),
            compare=comparison.options(),
            warm_up=billing.left_out(),
            workers=setup.workers,
            progress=setup.progress,
        )
    if as_json:
        print_json(result.as_json())
    else:
        print_result(setup.network, result)
