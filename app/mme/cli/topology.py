"""`mme topology`: any topology file as network JSON."""

from pathlib import Path
from typing import Annotated

import typer

from mme.cli.files import TopologyFlags
from mme.cli.groups import with_groups
from mme.cli.terminal import JsonFlag, print_json

_FILE = "Network JSON, a graph, GeoJSON points, an edge list or a site list. `-` is standard input."


@with_groups
def topology(
    file: Annotated[Path, typer.Argument(help=_FILE, metavar="FILE")],
    flags: TopologyFlags,
    as_json: JsonFlag = False,
) -> None:
    """Print any topology file as network JSON.

    Example: `mme topology sites.csv --cost-per-km 4 > network.json`

    What had to be assumed goes to standard error.
    """
    network = flags.read(file)
    document = network.model_dump(exclude_defaults=True)
    print_json({"stations": (), "links": ()} | document)
    if not as_json:
        typer.echo(f"stations: {len(network.stations):,}, links: {len(network.links):,}", err=True)
