"""`mme-loadgen replay`: a workload against a controller over HTTP."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Final

import typer

from mme.cli.groups import with_groups
from mme.cli.progress import say, show_progress
from mme.cli.terminal import JsonFlag, print_json
from mme.errors import ConflictError
from mme_loadgen.cli.billing_options import BillingFlags
from mme_loadgen.cli.options import CompareFlags, PolicyFlags, TargetFlags, WorkloadFlags, option, positive

if TYPE_CHECKING:
    from mme.model import Network
    from mme_loadgen.replay import Pace

_LOAD: Final = "Load"
_OPEN_CONNECTIONS: Final = 256


@dataclass(frozen=True, kw_only=True)
class PaceFlags:
    """How the requests are sent."""

    batch: Annotated[
        int | None, option(_LOAD, "Requests in a call.", "N", "1000, or 1 with the next two", min=1)
    ] = None
    connections: Annotated[
        int | None,
        option(
            _LOAD,
            "Calls under way at once. Only 1 keeps the order of the trace.",
            "N",
            f"1, or {_OPEN_CONNECTIONS} with --rate",
            min=1,
            max=50_000,
        ),
    ] = None
    rate: Annotated[
        float | None,
        option(_LOAD, "An open loop: Poisson arrivals of R requests a second.", "R", callback=positive),
    ] = None

    def pace(self, seed: int) -> "Pace":
        """The pace that these options ask for. `seed` draws the arrivals of an open loop."""
        from mme_loadgen.replay import Pace

        batch = self.batch or (1 if self.connections or self.rate else Pace.batch)
        connections = self.connections or (_OPEN_CONNECTIONS if self.rate else 1)
        return Pace(batch=batch, connections=connections, rate=self.rate, seed=seed)


@with_groups
def replay(
    *,
    target: TargetFlags,
    network: Annotated[
        str | None,
        typer.Option(help="Create or continue this network. By default a new one.", metavar="NAME"),
    ] = None,
    workload: WorkloadFlags,
    policy: PolicyFlags,
    billing: BillingFlags,
    comparison: CompareFlags,
    load: PaceFlags,
    as_json: JsonFlag = False,
) -> None:
    """Send a workload to a controller, and set its cost beside the optimum.

    Example: `mme-loadgen replay --url http://127.0.0.1:8000 --stations 20`

    By default the order of the trace is kept, so the costs are those that `simulate` gives.
    """
    from mme_loadgen import replay
    from mme_loadgen.cli.tables import load_facts, print_result

    controller = target.target()
    existing = controller.find(network)
    chosen = policy.apply(workload.network() if existing is None else continued(existing, workload))
    with show_progress() as progress:
        chosen = billing.apply(chosen)
        trace = workload.traffic(chosen, progress)
        result = replay.replay(
            controller,
            billing.sized(chosen, trace),
            trace,
            name=network,
            pace=load.pace(workload.seed or 0),
            compare=comparison.options(),
            warm_up=billing.left_out(),
            progress=progress,
            note=say,
        )
    if not as_json:
        print_result(chosen, result, *load_facts(result))
        return
    print_json(result.as_json())
    if limit := dict(load_facts(result)).get("Limit"):
        say(limit)


def continued(existing: "Network", workload: WorkloadFlags) -> "Network":
    """The network that the options describe, when one exists already.

    No random network is drawn, so another seed gives other traffic on the same one.
    """
    if workload.topology:
        read = workload.network()
        return existing.model_copy(update={"stations": read.stations, "links": read.links})
    if workload.stations not in (None, len(existing.stations)):
        raise ConflictError(
            f"--stations is {workload.stations}, but the network has {len(existing.stations)}"
        )
    if workload.shapes_network():
        say("The network exists, so the options that shape a random one have no effect")
    return existing
