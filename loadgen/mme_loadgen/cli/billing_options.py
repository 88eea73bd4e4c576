"""The options that say how a run is billed and measured: renewal, capacities, fills and the warm-up."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Final

import typer

from mme.errors import InvalidInputError
from mme_loadgen.cli.options import option

if TYPE_CHECKING:
    from mme.formats import Trace
    from mme.model import Network

_PANEL: Final = "Periods and disks"
_CAPACITY: Final = (
    "Of each station, such as 500GB. Or of all together, as a share of the contents' total size, such as 5%. "
    "`policies` takes a list: 1%,5%,25%."
)


@dataclass(frozen=True, kw_only=True)
class BillingFlags:
    """What is not given stays as the network has it."""

    renew: Annotated[
        bool,
        typer.Option(
            "--renew",
            help="Close a period every --period seconds, and keep what pays.",
            rich_help_panel=_PANEL,
        ),
    ] = False
    capacity: Annotated[str | None, option(_PANEL, _CAPACITY, "SIZE", "unlimited")] = None
    bill_fills: Annotated[
        bool, typer.Option("--bill-fills", help="A copy also costs its transfer.", rich_help_panel=_PANEL)
    ] = False
    warm_up: Annotated[
        str | None, option(_PANEL, "Leave the first requests out of every figure: 5000, or 20%.", "N")
    ] = None

    def __post_init__(self) -> None:
        from mme.formats.sizes import parse_capacity

        for capacity in self.capacities():
            try:
                parse_capacity(capacity)
            except InvalidInputError as error:
                raise InvalidInputError(f"--capacity: {error}") from None
        self.left_out()

    def capacities(self) -> list[str]:
        """The capacities as they were written, each once."""
        return [] if self.capacity is None else list(dict.fromkeys(map(str.strip, self.capacity.split(","))))

    def left_out(self) -> float:
        """The warm-up as `simulate` takes it: a number of requests, or below 1 a share of them."""
        text = (self.warm_up or "0").strip()
        try:
            amount = float(text.removesuffix("%"))
        except ValueError:
            amount = -1
        if not 0 <= amount < (100 if text.endswith("%") else 2**63):
            raise InvalidInputError(
                f"--warm-up: {text!r} is neither a number of requests nor a share below 100%"
            )
        return amount / 100 if text.endswith("%") else amount

    def apply(self, network: "Network") -> "Network":
        """The network with these options but the capacity, which can depend on the trace."""
        if self.renew and network.period_seconds is None:
            raise InvalidInputError("--renew needs --period, the length of a period in seconds")
        return network.model_copy(
            update={name: True for name in ("renew", "bill_fills") if getattr(self, name)}
        )

    def sized(self, network: "Network", trace: "Trace") -> "Network":
        """The network with the one capacity that was given, if any."""
        from mme_loadgen.workloads import with_capacity

        if len(self.capacities()) > 1:
            raise InvalidInputError("--capacity: only `mme-loadgen policies` takes a list")
        return network if self.capacity is None else with_capacity(network, trace, self.capacities()[0])
