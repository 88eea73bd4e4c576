"""The decision for a proxy such as nginx, which reads headers and cannot parse a body."""

from typing import Annotated, Final
from urllib.parse import quote, unquote_to_bytes

from fastapi import Header, Response

from mme.api.parameters import Key, Name, TheController, make_router
from mme.errors import InvalidInputError
from mme.model.values import NOT_IDS, ORIGIN
from mme.service.commit.idempotency import Call

router = make_router("Decisions")

_TO_ORIGIN: Final = {"Cache-Control": "no-store", "X-Accel-Redirect": "@mme_origin"}
_ANSWER_HEADERS: Final = {
    "Mme-Fetch-From": "The station to fetch from, percent-encoded, or `origin`.",
    "Mme-Cache-At": "The station that is ordered to cache, if there is one.",
    "Mme-Fill-From": "Where that station gets the bytes.",
    "Mme-Address": "The address of the station to fetch from, if it has registered one.",
    "X-Accel-Redirect": "`@mme_neighbour` to fetch from another station's address, else `@mme_origin`.",
}
_REPLY: Final = {
    "description": "The answer is in the headers.",
    "headers": {
        name: {"description": summary, "schema": {"type": "string"}}
        for name, summary in _ANSWER_HEADERS.items()
    },
}


@router.get("/route", response_class=Response, responses={200: _REPLY})
async def route_request(
    controller: TheController,
    name: Name,
    station: Annotated[
        str,
        Header(alias="Mme-Station", description="The station that asks, percent-encoded.", examples=["a"]),
    ],
    content: Annotated[
        str,
        Header(
            alias="Mme-Content",
            description="The content. It is percent-decoded up to its first `?`, as a request target is.",
            examples=["video"],
        ),
    ],
    key: Key = None,
) -> Response:
    """Decide one request, as `POST requests` does, and answer in headers. The request is counted."""
    station = _decoded("Mme-Station", station)
    path, _, query = content.partition("?")
    answers = await controller.count(name, Call([station], [_decoded("Mme-Content", path, query)], key=key))
    source = answers["fetch_from"][0]
    stations = {
        "Mme-Fetch-From": source,
        "Mme-Cache-At": answers["cache_at"][0],
        "Mme-Fill-From": answers["fill_from"][0],
    }
    headers = _TO_ORIGIN | {header: quote(value, safe="") for header, value in stations.items() if value}
    if source != ORIGIN and (address := (await controller.network(name)).config.address(source)):
        headers["Mme-Address"] = address
        if source != station:
            headers["X-Accel-Redirect"] = "@mme_neighbour"
    return Response(headers=headers)


@router.head("/route", include_in_schema=False)
async def route_to_origin(controller: TheController, name: Name) -> Response:
    """A HEAD moves no content, so it is sent to the origin and not counted."""
    await controller.network(name)
    return Response(headers=_TO_ORIGIN)


def _decoded(header: str, encoded: str, query: str = "") -> str:
    """The id in a header. Headers arrive as Latin-1, which keeps each byte as it was sent."""
    raw = unquote_to_bytes(encoded.encode("latin-1")) + (f"?{query}".encode("latin-1") if query else b"")
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        raise InvalidInputError(f"{header}: it is not percent-encoded UTF-8") from None
    if text in NOT_IDS:
        raise InvalidInputError(f"{header}: an id is never empty, '.' or '..'")
    return text
