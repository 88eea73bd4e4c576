"""`mme preheat` and `mme purge`: placing and removing copies by hand."""

from pathlib import Path
from typing import Annotated, Final

import typer

from mme.cli.files import TableFlags, print_note
from mme.cli.groups import with_groups
from mme.cli.operate.remote import Remote
from mme.cli.terminal import JsonFlag, print_json

_FILE: Final = "A table of stations and contents, or what `mme solve --json` prints. `-` is standard input."


@with_groups
def preheat(
    file: Annotated[Path, typer.Argument(help=_FILE, metavar="FILE")],
    *,
    as_json: JsonFlag = False,
    remote: Remote,
    table: TableFlags,
) -> None:
    """Order copies now, ahead of their demand.

    Example: `mme preheat premiere.csv`

    They are billed as `planned`. A copy that is there already costs nothing. If one row is refused, nothing
    is ordered.
    """
    from mme.cli.tables import counted
    from mme.formats import read_copies

    stations, contents = read_copies(file, table.options(), note=print_note)
    with remote.connect() as client:
        reply = client.preheat(remote.network, stations, contents)
    if as_json:
        print_json(reply)
        return
    listed = counted(len(set(zip(stations, contents, strict=True))), "copy", "copies")
    print(f"Ordered {reply['ordered']:,} of {listed}. Any others were there already.")


@with_groups
def purge(
    content: Annotated[str, typer.Argument(help="The content's id.", metavar="CONTENT")],
    *,
    forget: Annotated[
        bool, typer.Option("--forget", help="Also forget its registered size, provider and prices.")
    ] = False,
    as_json: JsonFlag = False,
    remote: Remote,
) -> None:
    """Drop every copy of a content. What was billed for it stands.

    Example: `mme purge videos/trailer.mp4`
    """
    with remote.connect() as client:
        client.purge(remote.network, content, forget=forget)
    if as_json:
        print_json({"purged": content})  # The API's reply has no body.
    else:
        print(f"Purged {content!r}.")
