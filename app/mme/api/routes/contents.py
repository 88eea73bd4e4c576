"""Contents: their terms, their tables, and purging."""

from typing import Annotated, NotRequired, cast

from fastapi import Body, Query, Response
from pydantic import FailFast
from typing_extensions import TypedDict

from mme.api.parameters import After, ContentId, Key, Limit, TheNetwork, make_router
from mme.api.replies import Json
from mme.api.routes.bills import CostsDocument, costs_document
from mme.model import Content
from mme.model.values import Model
from mme.online import ContentTable
from mme.service import reports

router = make_router("Contents")


class ContentsBody(Model):
    """The contents to register."""

    contents: Annotated[list[Content], FailFast()]


class Registered(TypedDict):
    """How many contents were registered."""

    registered: int


class ContentDocument(CostsDocument):
    """A content's terms, tables and bill. Tables are by station id, and leave out zeros.

    `potentials` are per unit of size, like caching costs. `counts` are the misses, and `demand` is every
    request. `sources` says where each station would fetch from now; lists leave it out.
    """

    id: str
    size: float
    provider: str
    attrition_weight: float
    caching_costs: dict[str, float | None] | None
    holders: list[str]
    potentials: dict[str, float]
    counts: dict[str, int]
    demand: dict[str, int]
    sources: NotRequired[dict[str, str]]


class ContentPage(TypedDict):
    """Some contents, and a cursor if there are more."""

    contents: list[ContentDocument]
    cursor: str | None


@router.post("/contents", response_model=Registered)
async def register_contents(
    network: TheNetwork,
    body: Annotated[
        ContentsBody, Body(examples=[{"contents": [{"id": "film", "size": 700, "provider": "acme"}]}])
    ],
) -> Response:
    """Set the terms of some contents. Changing one that has been requested in this period is a 409."""
    await network.register(body.contents)
    return Json(Registered(registered=len(body.contents)))


@router.get("/contents", response_model=ContentPage)
async def list_contents(network: TheNetwork, limit: Limit = 1000, after: After = None) -> Response:
    """Every content that has terms of its own, or was registered or requested in this period."""
    tables, cursor = await reports.content_tables(network, after, limit)
    return Json(ContentPage(contents=list(map(_document, tables)), cursor=cursor))


@router.get("/contents/{content}", response_model=ContentDocument)
async def get_content(network: TheNetwork, content: ContentId) -> Response:
    """Who holds a content, and how near each station is to earning a copy."""
    table = await reports.content_table(network, content)
    return Json({**_document(table), "sources": table.sources})


@router.delete("/contents/{content}", status_code=204)
async def purge_content(
    network: TheNetwork,
    content: ContentId,
    forget: Annotated[bool, Query(description="Also forget its terms, at the latest at the close.")] = False,
    key: Key = None,
) -> Response:
    """Order every copy dropped, and clear the counts and potentials. The demand and the bill stand."""
    await network.purge(content, forget=forget, key=key)
    return Response(status_code=204)


def _document(table: ContentTable) -> ContentDocument:
    tables = {
        "holders": table.holders,
        "potentials": {station: float(potential) for station, potential in table.potentials.items()},
        "counts": table.counts,
        "demand": table.demand,
    }
    return cast(ContentDocument, table.content.model_dump() | tables | dict(costs_document(table.charges)))
