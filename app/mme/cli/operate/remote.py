"""The options that name a running controller and one of its networks."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mme.errors import MmeError

if TYPE_CHECKING:
    from mme_client import Client


def _option(flag: str, summary: str) -> Any:
    return typer.Option(flag, help=summary, metavar=flag[2:].upper(), rich_help_panel="The controller")


@dataclass(frozen=True, kw_only=True)
class Remote:
    """A running controller, and the network on it that a command is about."""

    url: Annotated[str, _option("--url", "Its address.")] = "http://127.0.0.1:8000"
    network: Annotated[str, _option("--network", "The network's name.")] = "default"
    token: Annotated[str | None, _option("--token", "Prefer `MME_TOKEN`, or `MME_READ_TOKEN`.")] = None

    @contextlib.contextmanager
    def connect(self) -> Iterator["Client"]:
        """Give a client. Its errors are raised as `MmeError`, which a command prints as one line."""
        from mme.cli.tables import printable
        from mme_client import Client, ClientError, UnreachableError

        try:
            with Client(self.url, token=self.token or os.environ.get("MME_READ_TOKEN")) as client:
                yield client
        except UnreachableError as error:
            raise MmeError(f"{error}; check that the controller runs, and --url or MME_URL") from None
        except ClientError as error:
            raise MmeError(printable(str(error))) from None
