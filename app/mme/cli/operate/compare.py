"""`mme compare`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mme.cli.groups import with_groups
from mme.cli.operate.bills import Period
from mme.cli.operate.remote import Remote
from mme.cli.progress import show_progress
from mme.cli.terminal import JsonFlag, print_json

if TYPE_CHECKING:
    from mme_client import Client
    from mme_client.documents import Job


@with_groups
def compare(
    *,
    period: Period = None,
    time_limit: Annotated[float | None, typer.Option(help="A hard deadline.", metavar="SECONDS")] = None,
    gap: Annotated[float | None, typer.Option(help="Stop at (1 + gap) times the lower bound.")] = None,
    as_json: JsonFlag = False,
    remote: Remote,
) -> None:
    """Set a period's bill beside the cheapest plan for the same requests.

    Example: `mme compare --time-limit 60`

    The controller does the search. Ctrl-C ends it, and prints the result so far.
    """
    from mme.cli.tables import comparison_facts, cost_table, counted, places, print_table
    from mme_client.wire import present

    options: dict[str, Any] = present(time_limit=time_limit, gap=gap)
    with remote.connect() as client:
        job = client.start_compare(remote.network, period=period, plans=as_json, **options)
        result = _follow(client, job)
        planned = client.costs(remote.network, period=result["period"])["planned"]
    if as_json:
        print_json(result)
    else:
        title = f"{counted(result['requests'], 'request')} in period {result['period']} of {remote.network!r}"
        if result["left_out"]:
            title += f", without {result['left_out']:,} for contents that were forgotten"
        facts = list(comparison_facts(result))
        if planned:
            facts.append(
                ("Planned", f"{planned:,.{places(planned)}f} of the online cost, which no guarantee covers")
            )
        print_table(cost_table(result), title, facts)


def _follow(client: "Client", job: "Job") -> Any:
    """Return a job's result, and show its progress meanwhile."""
    with show_progress() as display, display.searching() as interrupted:
        while job["status"] in ("queued", "running"):
            display("Solving", round(100 * job["progress"]), 100)
            if bounds := job.get("optimum_bounds"):
                display.remark(f"the optimum is between {bounds[0]:,.6g} and {bounds[1]:,.6g}")
            job = client.stop_job(job["id"]) if interrupted.is_set() else client.job(job["id"], wait=0.5)
    return client.wait_for(job["id"])
