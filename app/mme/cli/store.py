"""The options that name a store, shared by `mme serve`, `mme export` and `mme import`."""

import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from mme.store import Store, StoreOptions, open_store


def _valkey(summary: str, metavar: str) -> Any:
    return typer.Option(help=summary, metavar=metavar, rich_help_panel="Valkey")


@dataclass(frozen=True, kw_only=True, repr=False)
class StoreFlags:
    """`--store`, and the options for Valkey."""

    store: Annotated[str, typer.Option(help="A SQLite file, `memory`, or `valkey://HOST:PORT`.")] = "mme.db"
    store_password: Annotated[str | None, _valkey("Prefer the variable.", "TEXT")] = None
    store_ca: Annotated[Path | None, _valkey("For `valkeys://`: authorities to trust.", "FILE")] = None
    store_cert: Annotated[Path | None, _valkey("A client certificate with its key.", "FILE")] = None
    store_acks: Annotated[int, _valkey("Answer only once this many Valkey replicas have the write.", "N")] = (
        StoreOptions.acks
    )
    store_timeout: Annotated[float, _valkey("Silence after which the store counts as away.", "SECONDS")] = (
        StoreOptions.timeout
    )

    @contextlib.asynccontextmanager
    async def open(self, *, read_only: bool = False) -> AsyncIterator[Store]:
        """Yield the open store, and close it afterwards. Raises as `open_store` does."""
        options = StoreOptions(
            password=self.store_password,
            ca=self.store_ca,
            cert=self.store_cert,
            acks=self.store_acks,
            timeout=self.store_timeout,
        )
        store = await open_store(self.store, options, read_only=read_only)
        try:
            yield store
        finally:
            await store.close()
