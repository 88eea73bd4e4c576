"""`mme-loadgen users`: a workload fetched from running stations."""

from typing import TYPE_CHECKING, Annotated

import typer

from mme.cli.groups import with_groups
from mme.cli.progress import show_progress
from mme.cli.terminal import JsonFlag, print_json
from mme_loadgen.cli.options import CompareFlags, TargetFlags, WorkloadFlags
from mme_loadgen.cli.replay import continued

if TYPE_CHECKING:
    from mme.model import Network
    from mme_loadgen.users import Visits


@with_groups
def users(
    *,
    target: TargetFlags,
    network: Annotated[str, typer.Option(help="Its stations must be running.", metavar="NAME")] = "default",
    origin: Annotated[
        str, typer.Option(help="The stations' origin, which has the right bytes.", metavar="URL")
    ] = "http://127.0.0.1:8100",
    users: Annotated[
        int,
        typer.Option(
            help="How many fetch at once. Only 1 keeps the trace's order.", metavar="N", min=1, max=50_000
        ),
    ] = 1,
    workload: WorkloadFlags,
    comparison: CompareFlags,
    as_json: JsonFlag = False,
) -> None:
    """Fetch a workload from the stations, check every byte, and set the bill beside the optimum.

    Example: `mme-loadgen users --origin http://127.0.0.1:8100 --users 50`

    The exit status is 1 if a reply was wrong or missing.
    """
    from mme_loadgen.replay import check_same
    from mme_loadgen.users import find_network, play_users

    controller = target.target()
    running = find_network(controller, network)
    check_same(network, running, continued(running, workload))
    with show_progress() as progress:
        visits = play_users(
            controller,
            network,
            workload.traffic(running, progress),
            origin=origin,
            users=users,
            compare=comparison.options(),
            progress=progress,
        )
    if as_json:
        print_json(visits.as_json())
    else:
        print_visits(running, visits)
    exit_on_fault(visits)


def exit_on_fault(visits: "Visits") -> None:
    """End the command with status 1 if a reply was wrong or missing."""
    if visits.checked["first_fault"]:
        raise typer.Exit(1)


def print_visits(network: "Network", visits: "Visits") -> None:
    """Print the bill beside the optimum, with what the users checked."""
    from mme_loadgen.cli.tables import load_facts, print_result

    checked = visits.checked
    replies = f"{checked['right']:,} right, {checked['wrong']:,} wrong, {checked['failed']:,} failed"
    facts = [("Replies", f"{replies}; {checked['bytes'] / 1e6:,.1f} MB checked against the origin")]
    if checked["first_fault"]:
        facts.append(("First fault", checked["first_fault"]))
    if checked["bypassed"]:
        facts.append(
            ("Bypassed", f"{checked['bypassed']:,} got no decision, and may be missing from the bill")
        )
    print_result(network, visits, *facts, *load_facts(visits))
