"""`mme networks`."""

from mme.cli.groups import with_groups
from mme.cli.operate.remote import Remote
from mme.cli.terminal import JsonFlag, print_json


@with_groups
def networks(*, as_json: JsonFlag = False, remote: Remote) -> None:
    """List the controller's networks.

    Example: `mme networks --url http://controller:8000`
    """
    from mme.cli.tables import make_table, print_table, printable

    with remote.connect() as client:
        found = list(client.networks())
    if as_json:
        print_json({"networks": found, "cursor": None})
    elif not found:
        print("The controller has no network. `mme serve --topology FILE` creates one.")
    else:
        table = make_table("Network", "Policy", figures=("Stations", "Open period"))
        for row in found:
            figures = () if "error" in row else (f"{row['stations']:,}", str(row["period"]))
            table.add_row(printable(row["name"]), row["policy"] or "unavailable", *figures)
        faults = [(printable(row["name"]), printable(row["error"])) for row in found if "error" in row]
        print_table(table, facts=faults)
