"""Stations: their status, their heartbeats, and their orders."""

from typing import Annotated, Literal, NotRequired

from fastapi import Body, Request, Response
from pydantic import AnyHttpUrl, StrictBool, UrlConstraints, field_validator
from typing_extensions import TypedDict

from mme.api.parameters import (
    After,
    Key,
    Limit,
    StationId,
    TheController,
    TheNetwork,
    Wait,
    make_router,
    while_connected,
)
from mme.api.replies import Json
from mme.errors import InvalidInputError
from mme.model.values import Model
from mme.service.cursors import page
from mme.service.live_network import LiveNetwork
from mme.service.network_config import NetworkConfig, Reason
from mme.service.stations.order_polling import OrderPage

router = make_router("Stations")


class StatusBody(Model):
    """Whether a station is up."""

    status: Literal["up", "down"]
    wiped: StrictBool = False
    """The station has lost its copies."""


class HeartbeatBody(Model):
    """What a station says with a sign of life."""

    address: Annotated[AnyHttpUrl, UrlConstraints(max_length=2048)] | None = None
    """Where neighbours reach this station. It is kept until another is given."""
    wiped: StrictBool = False
    """The station has lost its copies."""

    @field_validator("address")
    @classmethod
    def _check_plain(cls, address: AnyHttpUrl | None) -> AnyHttpUrl | None:
        if address and (address.username or address.password or {address.query, address.fragment} != {None}):
            raise InvalidInputError("an address has no user, password, query or fragment")
        return address


class StationDocument(TypedDict):
    """`down_by` says what took the station down: the `status` call, a missed `heartbeat`, or a `drain`."""

    id: str
    status: Literal["up", "down"]
    down_by: Reason | None
    address: str | None


class StationWithDisk(StationDocument):
    """`used` is the total size of its copies. A `capacity` of null is unlimited."""

    capacity: NotRequired[float | None]
    used: NotRequired[float]


class Heard(StationDocument):
    """The next heartbeat is due within `timeout` seconds."""

    timeout: float


class StationPage(TypedDict):
    """Some stations, and a cursor if there are more."""

    stations: list[StationWithDisk]
    cursor: str | None


@router.get("/stations", response_model=StationPage)
async def list_stations(network: TheNetwork, limit: Limit = 10_000, after: After = None) -> Response:
    """In the network's order."""
    found, cursor = page(enumerate(network.config.now.added), lambda item: (item[0], ""), after, limit)
    return Json(
        StationPage(stations=await _with_disks(network, [station for _, station in found]), cursor=cursor)
    )


@router.get("/stations/{station}", response_model=StationWithDisk)
async def get_station(network: TheNetwork, station: StationId) -> Response:
    """A station's status and the address that it registered. With capacities, also the use of its disk."""
    # Stations ask this for their neighbours' addresses, so it does not read the shards unless it must.
    if not (await network.config.topology()).network.has_capacities:
        return Json(_document(network.config, station))
    (document,) = await _with_disks(network, [station])
    return Json(document)


@router.put("/stations/{station}/status", response_model=StationDocument)
async def set_status(
    controller: TheController,
    network: TheNetwork,
    station: StationId,
    body: Annotated[StatusBody, Body(examples=[{"status": "down"}])],
) -> Response:
    """Once this is answered, a station that is down is neither offered as a source nor chosen for a copy."""
    network.config.now.check_station(station)
    await controller.heartbeats.renew(network, station)
    await network.set_status([station], up=body.status == "up", reason="status", wiped=body.wiped)
    return Json(_document(network.config, station))


@router.put("/stations/{station}/drain", response_model=StationDocument)
async def drain_station(network: TheNetwork, station: StationId, key: Key = None) -> Response:
    """Keep a station down until it is undrained, whatever it says itself. It keeps its copies."""
    await network.set_drained(station, True, key)
    return Json(_document(network.config, station))


@router.delete("/stations/{station}/drain", response_model=StationDocument)
async def undrain_station(network: TheNetwork, station: StationId, key: Key = None) -> Response:
    """End a drain. The station stays down if its status call or its silence says so."""
    await network.set_drained(station, False, key)
    return Json(_document(network.config, station))


@router.post("/stations/{station}/heartbeat", response_model=Heard)
async def heartbeat(
    controller: TheController,
    network: TheNetwork,
    station: StationId,
    body: Annotated[HeartbeatBody | None, Body(examples=[{"address": "http://127.0.0.1:9001"}])] = None,
) -> Response:
    """From its first heartbeat on, a station is down whenever they stop. They do not undo a status call."""
    body = body or HeartbeatBody()
    address = str(body.address).rstrip("/") if body.address else None
    await controller.heartbeats.beat(network, station, address, body.wiped)
    return Json(
        Heard(**_document(network.config, station), timeout=controller.context.settings.heartbeat_timeout)
    )


@router.get("/stations/{station}/orders", response_model=OrderPage)
async def get_orders(
    request: Request,
    network: TheNetwork,
    station: StationId,
    wait: Wait,
    limit: Limit = 10_000,
    after: After = None,
) -> Response:
    """The orders after a cursor. Followed from its start, the feed gives what the station holds."""
    return Json(await while_connected(request, network.orders.read(station, after, limit, wait)))


async def _with_disks(network: LiveNetwork, stations: list[str]) -> list[StationWithDisk]:
    documents = [_document(network.config, station) for station in stations]
    capacities = {
        station.id: station.capacity for station in (await network.config.topology()).network.stations
    }
    used = await network.used(stations if len(stations) == 1 else None)
    return [
        StationWithDisk(**each, capacity=capacities.get(each["id"]), used=float(used.get(each["id"], 0)))
        for each in documents
    ]


def _document(config: NetworkConfig, station: str) -> StationDocument:
    now = config.now
    now.check_station(station)
    reason = now.down_by.get(station)
    return StationDocument(
        id=station, status="down" if reason else "up", down_by=reason, address=config.address(station) or None
    )
