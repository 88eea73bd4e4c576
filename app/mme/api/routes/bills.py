"""Bills: the open period's, and those of closed ones."""

import asyncio
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Annotated, Final, Literal, NotRequired, cast

from fastapi import Query, Response
from typing_extensions import TypedDict

from mme.api.parameters import After, Key, Limit, TheNetwork, make_router
from mme.api.replies import Json
from mme.errors import InvalidInputError
from mme.formats.spreadsheet import to_csv
from mme.model import Charges
from mme.online.periods.summing_bills import Bill, By
from mme.service import reports
from mme.service.bills import closed_bills, content_bill
from mme.service.bills.statement import Statement
from mme.service.cursors import page
from mme.service.live_network import LiveNetwork

router = make_router("Costs")

Period = Annotated[int | None, Query(ge=1, description="The period's number. By default the open one.")]
Sort = Annotated[Literal["id", "requests"], Query(description="`requests` puts the busiest first.")]

_MOST_PERIODS_IN_A_PAGE: Final = 1000
_ORDERS: Final[dict[str, Callable[[content_bill.Heading], tuple[int, str]]]] = {
    "id": lambda row: (0, row[0]),
    "requests": lambda row: (-row[1], row[0]),
}


class CostsDocument(TypedDict):
    """`planned` and `fills` are parts of `caching`."""

    requests: int
    total: float
    caching: float
    attrition: float
    planned: float
    fills: float


class CostRow(CostsDocument):
    """The amounts of one provider, station or content."""

    id: str


class PeriodOptimum(TypedDict):
    """The best comparison that has been made of a closed period. `online` is what was set beside it."""

    total: float
    lower_bound: float
    status: str
    online: float


class OpenBill(CostsDocument):
    """Any period's bill. Only a closed one has `closed_at` and `optimum`.

    `served` counts requests by their source: `local`, `neighbour` or `origin`. `forgotten` is the part of
    the bill that has no rows by content, if contents were forgotten to make room in memory.
    """

    period: int
    served: dict[str, int]
    start: float | None
    end: float | None
    closed_at: NotRequired[float]
    optimum: NotRequired[PeriodOptimum | None]
    forgotten: NotRequired[CostsDocument]
    rows: NotRequired[list[CostRow]]
    cursor: NotRequired[str | None]


class ClosedBill(CostsDocument):
    """`start` and `end` are by the network's clock, and `closed_at` is by the controller's."""

    period: int
    served: dict[str, int]
    start: float | None
    end: float
    closed_at: float
    optimum: PeriodOptimum | None
    forgotten: NotRequired[CostsDocument]
    rows: list[CostRow]


class PeriodPage(TypedDict):
    """Some closed periods, and a cursor if there are more."""

    periods: list[ClosedBill]
    cursor: str | None


def costs_document(charges: Charges) -> CostsDocument:
    """Charges as JSON, each amount rounded once."""
    parts = {"planned": float(charges.planned), "fills": float(charges.fills)}
    return cast(CostsDocument, {"requests": charges.requests, **charges.as_json(), **parts})


@router.get("/costs", response_model=OpenBill)
async def get_costs(
    network: TheNetwork,
    by: By | None = None,
    period: Period = None,
    sort: Sort = "id",
    form: Annotated[Literal["json", "csv"], Query(alias="format", include_in_schema=False)] = "json",
    limit: Limit = 50_000,
    after: After = None,
) -> Response:
    """A period's bill. A station's row has its own requests and its own copies."""
    if form == "csv":
        if by is None:
            raise InvalidInputError("by: format=csv needs it")
        return await get_costs_csv(network, by, period, sort)
    source = await _find_period(network, period)
    document = await asyncio.to_thread(_document, source)
    if by:
        rows = await _rows_source(network, source, by)
        document["rows"], document["cursor"] = await asyncio.to_thread(_page, rows, sort, after, limit)
    return Json(document)


@router.get(
    "/costs.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def get_costs_csv(network: TheNetwork, by: By, period: Period = None, sort: Sort = "id") -> Response:
    """Every row of a period's bill, with exact decimals. `GET costs?format=csv` gives the same."""
    source = await _find_period(network, period)
    rows = await _rows_source(network, source, by)
    settings, total = (await network.config.topology()).network, await asyncio.to_thread(source.total)
    columns = ["requests", "total", "caching", "attrition"]
    if settings.renew or settings.bill_fills or total.planned or total.fills:
        columns += ["planned", "fills"]
    text = await asyncio.to_thread(_csv, by, rows, sort, columns)
    name = f"costs-by-{by}.csv" if period is None else f"costs-{period}-by-{by}.csv"
    return Response(
        text, media_type="text/csv", headers={"Content-Disposition": f'attachment; filename="{name}"'}
    )


@router.post("/periods", response_model=ClosedBill)
async def close_period(network: TheNetwork, key: Key = None) -> Response:
    """Close the bill now. A network that renews keeps the copies that pay, and any other drops them all."""
    network.context.check_key(key)
    return Json(await _closed_bill(network, await network.close_period(key), "provider"))


@router.get("/periods", response_model=PeriodPage)
async def list_periods(
    network: TheNetwork,
    by: Literal["provider", "station"] = "provider",
    first: Annotated[int, Query(alias="from", ge=1, description="The first period to list.")] = 1,
    limit: Limit = 100,
    after: After = None,
) -> Response:
    """Past bills, oldest first."""
    closed = range(first, await reports.open_period(network))
    periods, cursor = page(closed, lambda period: (period, ""), after, min(limit, _MOST_PERIODS_IN_A_PAGE))
    return Json(
        PeriodPage(periods=[await _closed_bill(network, period, by) for period in periods], cursor=cursor)
    )


async def _find_period(network: LiveNetwork, period: int | None) -> Statement | closed_bills.ClosedBill:
    """The statement of the open period, or the bill of a closed one."""
    if period is None or period >= await reports.open_period(network):
        statement = await reports.statement(network, period)
        if statement.closed_at is None:
            return statement
        period = statement.period  # it has closed just now
    return await network.closed_bills.bill(period)


async def _rows_source(
    network: LiveNetwork, source: Statement | closed_bills.ClosedBill, by: By
) -> Bill | Statement:
    """The rows by provider or station. Those by content are too many, so for them it gives the statement."""
    if isinstance(source, Statement):
        return source if by == "content" else await asyncio.to_thread(source.bill, by)
    return await network.closed_bills.statement(source.period) if by == "content" else source.rows[by]


def _page(
    source: Bill | Statement, sort: str, after: str | None, limit: int
) -> tuple[list[CostRow], str | None]:
    if isinstance(source, Statement):
        found, cursor = page(content_bill.headings(source), _ORDERS[sort], after, limit)
        return _rows(content_bill.rows_of(source, [name for name, _ in found])), cursor
    found, cursor = page(_headings(source), _ORDERS[sort], after, limit)
    return _rows({name: source[name] for name, _ in found}), cursor


def _headings(bill: Bill) -> list[content_bill.Heading]:
    return [(name, charges.requests) for name, charges in bill.items()]


def _document(source: Statement | closed_bills.ClosedBill) -> OpenBill:
    period = {"period": source.period, "served": source.served, "start": source.start, "end": source.end}
    document = cast(OpenBill, {**costs_document(source.total()), **period})
    if isinstance(source, closed_bills.ClosedBill):
        document["closed_at"] = source.closed_at
        document["optimum"] = cast(PeriodOptimum | None, source.optimum)
    if source.forgotten != Charges():
        document["forgotten"] = costs_document(source.forgotten)
    return document


async def _closed_bill(network: LiveNetwork, period: int, by: By) -> ClosedBill:
    bill = await network.closed_bills.bill(period)
    return cast(ClosedBill, _document(bill) | {"rows": _rows(dict(sorted(bill.rows[by].items())))})


def _rows(bill: Bill) -> list[CostRow]:
    return [CostRow(id=name, **costs_document(charges)) for name, charges in bill.items()]


def _csv(by: By, source: Bill | Statement, sort: str, columns: list[str]) -> str:
    rows: Iterable[tuple[str, Charges]]
    if isinstance(source, Statement):
        # With this row, the rows add up to the bill. No content has an empty id.
        forgotten = [("", source.forgotten)] if source.forgotten != Charges() else []
        rows = itertools.chain(forgotten, content_bill.all_rows(source, _ORDERS[sort]))
    else:
        rows = [(name, source[name]) for name, _ in sorted(_headings(source), key=_ORDERS[sort])]
    amounts = operator.attrgetter(*columns)
    return to_csv((by, *columns), ((name, *amounts(charges)) for name, charges in rows))
