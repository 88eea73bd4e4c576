"""Networks: create, read, change and delete."""

from typing import Annotated, Any, Final, NotRequired

from fastapi import Body, Header, Response
from typing_extensions import TypedDict

from mme.api.parameters import After, Limit, Name, TheController, TheNetwork, make_router
from mme.api.replies import Json
from mme.errors import NotFoundError, UnavailableError
from mme.model import Network
from mme.model.values import Id, Number
from mme.service import reports
from mme.service.cursors import page
from mme.service.live_network import LiveNetwork

router = make_router("Networks", "/v1/networks")

EXAMPLE: Final[dict[str, Any]] = {
    "stations": [
        {"id": "a", "caching_cost": 14, "origin_cost": 6},
        {"id": "b", "caching_cost": 9, "origin_cost": 6},
        {"id": "c", "caching_cost": 10, "origin_cost": 6},
    ],
    "links": [{"source": "a", "target": "b", "cost": 1}, {"source": "b", "target": "c", "cost": 2}],
}


class NetworkDocument(Network):
    """A network. What `GET` adds is ignored by `PUT`, so a reply can be edited and sent back."""

    name: Id | None = None
    unit: Number | None = None
    """Link and origin costs are held as whole numbers of this."""


class NetworkSummary(TypedDict):
    """If `error` says that the network cannot be read, only its `name` means anything."""

    name: str
    stations: int
    policy: str
    period: int
    etag: str
    error: NotRequired[str]


class NetworkPage(TypedDict):
    """Some networks, and a cursor if there are more."""

    networks: list[NetworkSummary]
    cursor: str | None


@router.get("", response_model=NetworkPage)
async def list_networks(controller: TheController, limit: Limit = 1000, after: After = None) -> Response:
    """In order of name."""
    found, cursor = page((await controller.networks()).items(), lambda item: (0, item[0]), after, limit)
    return Json(NetworkPage(networks=[await _summary(*item) for item in found], cursor=cursor))


@router.put("/{name}", response_model=NetworkDocument, responses={201: {"model": NetworkDocument}})
async def put_network(
    controller: TheController,
    name: Name,
    body: Annotated[NetworkDocument, Body(examples=[EXAMPLE])],
    if_match: Annotated[str | None, Header(description="The present `ETag`, to change the topology.")] = None,
) -> Response:
    """Create a network (201). The same body again is a 200, and another body a 409 unless `If-Match` is sent.

    A change keeps surviving copies and counts, and all money billed.
    """
    network = Network.model_construct(**{field: getattr(body, field) for field in Network.model_fields})
    tags = {tag.strip() for tag in (if_match or "").split(",")}
    live, created = await controller.put(name, network, None if if_match is None else tags)
    return await _document(name, live, 201 if created else 200)


@router.get("/{name}", response_model=NetworkDocument)
async def get_network(name: Name, network: TheNetwork) -> Response:
    """The network as it was put, with its `ETag`."""
    return await _document(name, network, 200)


@router.delete("/{name}", status_code=204)
async def delete_network(controller: TheController, name: Name) -> Response:
    """Delete a network with its contents, orders and bills."""
    await controller.delete(name)
    return Response(status_code=204)


async def _summary(name: str, network: LiveNetwork) -> NetworkSummary:
    try:
        policy = (await network.config.topology()).network.policy
        period = await reports.open_period(network)
        now = network.config.now
    except (UnavailableError, NotFoundError) as error:
        return NetworkSummary(name=name, stations=0, policy="", period=0, etag="", error=str(error))
    return NetworkSummary(
        name=name,
        stations=len(now.added),
        policy=policy,
        period=period,
        etag=network.config.etag,
    )


async def _document(name: str, network: LiveNetwork, status: int) -> Response:
    etag, topology = network.config.etag, await network.config.topology()
    document = topology.network.model_dump(exclude={"stations"})
    stations = [station.model_dump(exclude_defaults=True) for station in topology.network.stations]
    return Json(
        {"name": name, "unit": float(topology.costs.unit), "stations": stations} | document,
        status,
        {"ETag": etag},
    )
