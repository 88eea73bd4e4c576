"""Bills: the open period's, and those of closed ones."""

import asyncio
from typing import Annotated, Literal, NotRequired, cast

from fastapi import Query, Response
from typing_extensions import TypedDict

from mme.api.parameters import After, Key, Limit, TheNetwork, make_router
from mme.api.replies import Json
from mme.errors import InvalidInputError
from mme.formats.spreadsheet import to_csv
from mme.model import Charges
from mme.online.billing import Bill, By
from mme.service import reports
from mme.service.cursors import page
from mme.service.live_network import LiveNetwork

router = make_router("Costs")


class CostsDocument(TypedDict):
    requests: int
    total: float
    caching: float
    attrition: float


class CostRow(CostsDocument):
    id: str


class OpenBill(CostsDocument):
    """`served` counts requests by their source: `local`, `neighbour` or `origin`."""

    period: int
    served: dict[str, int]
    rows: NotRequired[list[CostRow]]
    cursor: NotRequired[str | None]


class ClosedBill(CostsDocument):
    period: int
    closed_at: float
    rows: list[CostRow]


class PeriodPage(TypedDict):
    periods: list[ClosedBill]
    cursor: str | None


def costs_document(charges: Charges) -> CostsDocument:
    return cast(CostsDocument, {"requests": charges.requests, **charges.as_json()})


@router.get("/costs", response_model=OpenBill, responses={200: {"content": {"text/csv": {}}}})
async def get_costs(
    network: TheNetwork,
    by: By | None = None,
    sort: Annotated[
        Literal["id", "requests"], Query(description="`requests` puts the busiest first.")
    ] = "id",
    form: Annotated[Literal["json", "csv"], Query(alias="format", description="CSV has every row.")] = "json",
    limit: Limit = 50_000,
    after: After = None,
) -> Response:
    """The bill of the open period. A station's row has its own requests and its own copies."""
    if form == "csv" and by is None:
        raise InvalidInputError("by: format=csv needs it")
    statement = await reports.statement(network)

    def order(row: tuple[str, Charges]) -> tuple[int, str]:
        return -row[1].requests if sort == "requests" else 0, row[0]

    def reply() -> Response:
        if by and form == "csv":
            return _csv(by, sorted(statement.bill(by).items(), key=order))
        bill = cast(OpenBill, costs_document(statement.total()))
        bill["period"], bill["served"] = statement.period, statement.served
        if by:
            rows, bill["cursor"] = page(statement.bill(by).items(), order, after, limit)
            bill["rows"] = _rows(dict(rows))
        return Json(bill)

    return await asyncio.to_thread(reply)


@router.post("/periods", response_model=ClosedBill)
async def close_period(network: TheNetwork, key: Key = None) -> Response:
    """Close the bill, order every copy dropped, and start again. Contents keep their terms."""
    network.context.check_key(key)
    (bill,) = await _closed_bills(network, [await network.close_period(key)], "provider")
    return Json(bill)


@router.get("/periods", response_model=PeriodPage)
async def list_periods(
    network: TheNetwork,
    by: Literal["provider", "station"] = "provider",
    limit: Limit = 100,
    after: After = None,
) -> Response:
    """Past bills, oldest first."""
    periods, cursor = page(range(1, len(network.config.now.closed) + 1), lambda n: (n, ""), after, limit)
    return Json(PeriodPage(periods=await _closed_bills(network, periods, by), cursor=cursor))


async def _closed_bills(network: LiveNetwork, periods: list[int], by: By) -> list[ClosedBill]:
    return [
        ClosedBill(
            **costs_document(sum(bill.values(), Charges())),
            period=period,
            closed_at=network.config.now.closed[period - 1][0],
            rows=_rows({name: bill[name] for name in sorted(bill)}),
        )
        for period, bill in zip(periods, await reports.past_bills(network, periods, by), strict=True)
    ]


def _rows(bill: Bill) -> list[CostRow]:
    return [CostRow(id=name, **costs_document(charges)) for name, charges in bill.items()]


def _csv(by: By, bill: list[tuple[str, Charges]]) -> Response:
    rows = ((name, row.requests, row.total, row.caching, row.attrition) for name, row in bill)
    text = to_csv((by, "requests", "total", "caching", "attrition"), rows)
    headers = {"Content-Disposition": f'attachment; filename="costs-by-{by}.csv"'}
    return Response(text, media_type="text/csv", headers=headers)
