"""`mme export` and `mme import`."""

import asyncio
import os
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from mme.cli.groups import with_groups
from mme.cli.store import StoreFlags
from mme.cli.terminal import JsonFlag, print_json
from mme.errors import InvalidInputError

if TYPE_CHECKING:
    from mme.service.storage.backup import Backup

_PIPE: Final = Path("-")


@with_groups
def export(
    file: Annotated[Path, typer.Argument(help="The backup. `-` is standard output.", metavar="FILE")],
    store: StoreFlags,
    only: Annotated[
        list[str] | None, typer.Option(help="Just this network. May be repeated.", metavar="NAME")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Save a store's networks and finished jobs in one file.

    Example: `mme export monday.mme --store mme.db`

    Controllers may go on using the store.
    """
    from mme.service.storage import backup

    if store.store == "memory":
        raise InvalidInputError("--store: a store in memory cannot be read from outside its controller")
    if file == _PIPE and (as_json or sys.stdout.isatty()):
        raise InvalidInputError("a backup can go to standard output only in a pipe, and without --json")
    if file != _PIPE and file.exists() and not _is_backup(file, backup.MARK):
        raise InvalidInputError(f"{file}: it exists and is not a backup, so it is not replaced")

    async def read() -> "Backup":
        async with store.open(read_only=True) as opened:
            return await backup.export(opened, only)

    saved = asyncio.run(read())
    if file == _PIPE:
        sys.stdout.buffer.write(saved.to_bytes())
        sys.stdout.buffer.flush()
    else:
        _write_whole(file, saved.to_bytes())
    _report("exported", saved, {name: len(network.logs) for name, network in saved.networks.items()}, as_json)


@with_groups
def import_(
    file: Annotated[Path, typer.Argument(help="The backup. `-` is standard input.", metavar="FILE")],
    store: StoreFlags,
    only: Annotated[
        list[str] | None,
        typer.Option(help="Just this network, and no jobs. May be repeated.", metavar="NAME"),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a backup's networks to a store, all or none.

    Example: `mme import monday.mme --store new.db`

    No network is ever replaced.
    """
    from mme.service.storage import backup

    saved = backup.Backup.from_bytes(
        sys.stdin.buffer.read() if file == _PIPE else file.read_bytes(), str(file)
    )
    saved = saved.only(only) if only else saved

    async def write() -> dict[str, int]:
        async with store.open() as opened:
            return await backup.restore(opened, saved)

    _report("imported", saved, asyncio.run(write()), as_json)


def _is_backup(file: Path, mark: bytes) -> bool:
    """An empty file, such as mktemp makes, counts as a backup too."""
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(len(mark)) in (mark, b"")


def _write_whole(file: Path, data: bytes) -> None:
    """The earlier backup stays until the new one is on the disk."""
    target = file.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".mme-", dir=target.parent) as folder:
            with (draft := Path(folder, "backup")).open("wb") as opened:
                opened.write(data)
                opened.flush()
                os.fsync(opened.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        parent = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(parent)
        finally:
            os.close(parent)
    except OSError as error:
        raise InvalidInputError(f"{file}: cannot be written: {error.strerror}") from None


def _report(verb: str, saved: "Backup", shards: dict[str, int], as_json: bool) -> None:
    if as_json:
        networks = [{"name": name, "shards": count} for name, count in shards.items()]
        print_json({"networks": networks, "jobs": saved.job_count})
    else:
        typer.echo(f"{verb} networks: {len(shards):,}, jobs: {saved.job_count:,}", err=True)
