"""Moves that fill one station at a time. They give both the lower bound and the plans that fit.

Each row of the demand makes an offer: what it would pay for its content, per unit of size. A copy earns what
the offers exceed the cost of fetching from it by, less its caching cost, and each station packs the copies
that earn most. For any offers up to the origin's cost, their sum less all earnings is a lower bound. This is
the Lagrangian relaxation of "each row is served once". If a row offers what it pays when the station holds
nothing, the packing is the station's best response to all the others.
"""

from typing import NamedTuple

from mme._jit import lean, wide
from mme.model.values import Floats, Ints
from mme.offline.capacity.kernels.knapsack import Knapsack, pack, shortlist
from mme.offline.search.kernels.core import Flags, Numbers


class Instance(NamedTuple):
    """All contents and stations. Content j owns the rows `start[j]` to `start[j + 1]` of the demand."""

    start: Ints
    client: Ints
    """For each row, the station that asks, as a row of `distance`."""
    rate: Floats
    """What each row pays for a unit of distance, per unit of size."""
    origin: Floats
    """What each row pays to fetch from the origin, per unit of size."""
    distance: Floats
    distance_to: Floats
    """The transpose of `distance`."""
    nearest_first: Numbers
    size: Floats
    weight: Ints
    """Each content's size in the whole units in which a station's room is counted."""
    prices: Floats
    """The caching costs by price list and station. They are infinite where a copy is not allowed."""
    price_list: Ints


class Service(NamedTuple):
    """For each row: its cheapest source or −1 for the origin, and the costs of that and of the next best."""

    source: Ints
    first: Floats
    second: Floats


@lean
def relax(
    instance: Instance,
    room: Ints,
    offer: Floats,
    tolerance: float,
    sack: Knapsack,
    totals: Floats,
    holds: Flags,
    served: Floats,
    space_price: Floats,
) -> float:
    """The lower bound at these offers.

    It also fills in what each station packs (`holds`, by station and content), how many of those copies each
    row would use (`served`), and what a unit of each station's room is worth. `totals` is scratch space.
    """
    bound = 0.0
    for j in range(len(totals)):
        totals[j] = 0.0
        for row in range(instance.start[j], instance.start[j + 1]):
            totals[j] += offer[row]
            served[row] = 0.0
        bound += instance.size[j] * totals[j]
    for k in range(len(room)):
        _, most, space_price[k] = _fill(instance, k, room[k], offer, totals, tolerance, sack, holds[k])
        bound -= most
        for j in range(len(totals)):
            if holds[k, j]:
                for row in range(instance.start[j], instance.start[j + 1]):
                    served[row] += (
                        instance.rate[row] * instance.distance_to[k, instance.client[row]] < offer[row]
                    )
    return bound


@lean
def respond(
    instance: Instance,
    k: int,
    room: int,
    tolerance: float,
    sack: Knapsack,
    service: Service,
    offer: Floats,
    totals: Floats,
    packed: Flags,
    holds: Flags,
) -> float:
    """Give station k its best response, unless what it holds now fits and is as good.

    Returns what a unit of its room is worth to it. `service` must be that of `holds`, and is kept so.
    `offer`, `totals` and `packed` are scratch space.
    """
    earned, load = 0.0, 0.0
    for j in range(len(totals)):
        totals[j] = 0.0
        for row in range(instance.start[j], instance.start[j + 1]):
            offer[row] = service.second[row] if service.source[row] == k else service.first[row]
            totals[j] += offer[row]
        if holds[k, j]:
            earned += _earnings(instance, k, j, offer)
            load += instance.weight[j]
    profit, _, price = _fill(instance, k, room, offer, totals, tolerance, sack, packed)
    if profit > earned or 0 <= room < load:
        for j in range(len(totals)):
            if holds[k, j] != packed[j]:
                holds[k, j] = packed[j]
                _route(instance, j, holds, service)
    return price


@lean
def route_all(instance: Instance, holds: Flags, service: Service) -> None:
    """Fill in the `service` that every row gets from the copies in `holds`."""
    for j in range(len(instance.size)):
        _route(instance, j, holds, service)


@lean
def _route(instance: Instance, j: int, holds: Flags, service: Service) -> None:
    for row in range(instance.start[j], instance.start[j + 1]):
        client = instance.client[row]
        service.source[row] = -1
        service.first[row] = service.second[row] = instance.origin[row]
        for rank in range(len(holds)):
            k = instance.nearest_first[client, rank]
            cost = instance.rate[row] * instance.distance[client, k]
            if not cost < instance.origin[row]:
                break
            if holds[k, j]:
                if service.source[row] >= 0:
                    service.second[row] = cost
                    break
                service.source[row], service.first[row] = k, cost


@lean
def _earnings(instance: Instance, k: int, j: int, offer: Floats) -> float:
    earned = -instance.prices[instance.price_list[j], k]
    for row in range(instance.start[j], instance.start[j + 1]):
        earned += max(0.0, offer[row] - instance.rate[row] * instance.distance_to[k, instance.client[row]])
    return float(earned * instance.size[j])


@lean
def _fill(
    instance: Instance,
    k: int,
    room: int,
    offer: Floats,
    totals: Floats,
    tolerance: float,
    sack: Knapsack,
    packed: Flags,
) -> tuple[float, float, float]:
    """Pack station k, and return what `pack` does. A negative `room` is unlimited."""
    listed = load = wide(0)
    unlisted = unlimited_profit = 0.0
    for j in range(len(totals)):
        packed[j] = False
        weight = instance.weight[j]
        at_most = (totals[j] - instance.prices[instance.price_list[j], k]) * instance.size[j]
        if 0 <= room < weight or at_most <= unlisted * weight:
            continue
        earned = _earnings(instance, k, j, offer)
        if earned <= unlisted * weight:
            continue
        if room < 0:
            packed[j] = True
            unlimited_profit += earned
        else:
            sack.density[listed] = earned / weight
            listed, load, dropped = shortlist(sack, listed, load, j, instance.weight, room, tolerance == 0)
            unlisted = max(unlisted, dropped)
    if room < 0:
        return unlimited_profit, unlimited_profit, 0.0
    result = pack(sack, listed, instance.weight, room, unlisted, tolerance)
    for at in range(listed):
        packed[sack.item[at]] = sack.taken[at]
    return result
