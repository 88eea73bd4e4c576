"""`mme compare`."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mme.cli.groups import with_groups
from mme.cli.operate.bills import Period
from mme.cli.operate.remote import Remote
from mme.cli.terminal import JsonFlag, print_json

if TYPE_CHECKING:
    from mme_client import Client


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
    from mme.cli.tables import comparison_facts, cost_table, counted, print_table
    from mme_client.wire import present

    options: dict[str, Any] = present(time_limit=time_limit, gap=gap)
    with remote.connect() as client:
        job = client.start_compare(remote.network, period=period, plans=as_json, **options)
        result = _follow(client, job["id"])
    if as_json:
        print_json(result)
    else:
        title = f"{counted(result['requests'], 'request')} on {remote.network!r}"
        print_table(cost_table(result), title, comparison_facts(result))


def _follow(client: "Client", job_id: str) -> Any:
    """Return a job's result, and show its progress meanwhile on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    try:
        with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
            task = bar.add_task("Solving", total=1)
            return client.wait_for(job_id, progress=lambda done: bar.update(task, completed=done))
    except KeyboardInterrupt:
        client.stop_job(job_id)
        return client.wait_for(job_id)
