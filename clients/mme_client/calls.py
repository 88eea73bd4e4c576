"""Every route of the API, with no I/O: each function builds its requests and reads their replies.

The clients make a method of each function. `name` is always the network's name. A call raises
`ArgumentError` for a value that cannot be sent, `UnreachableError` if no reply comes, and the `ApiError` of
the status if the controller refuses it, such as `NotFoundError` for an unknown network.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Final, Generic, Literal, TypeVar, Unpack, cast

from mme_client import documents as d
from mme_client.errors import ArgumentError, ClientError, InvalidInputError, JobError, LimitError, ReplyError
from mme_client.row_keys import find_row, is_row_key
from mme_client.wire import (
    KEY,
    ROUTE,
    Call,
    Reply,
    Request,
    answer_rows,
    build,
    header_value,
    new_key,
    present,
    route_of,
    segment,
)

_T = TypeVar("_T")
By = Literal["provider", "station", "content"]

_POLL_SECONDS: Final = 1


@dataclass(frozen=True)
class Listing(Generic[_T]):
    """A list that comes in pages. `request` builds a page's request, and `field` holds its items."""

    request: Callable[..., Request]
    field: str

    def page(self, after: str | None) -> Call[tuple[list[_T], str | None]]:
        """Return the items after a cursor, and the next cursor, which is None on the last page."""
        document = (yield self.request(after=after)).json(self.field, "cursor")
        return document[self.field], document["cursor"]


def put_network(
    name: str, network: d.Network | Mapping[str, Any], *, if_match: str | None = None
) -> Call[d.NetworkVersion]:
    """Create a network or, with its present ETag as `if_match`, change it. Return it with its new ETag.

    Raises `ConflictError` if another network has the name, and `PreconditionError` for an old ETag.
    """
    headers = {} if if_match is None else {"If-Match": header_value("if_match", if_match)}
    return _version((yield build("PUT", _path(name), network, headers=headers)))


def network(name: str) -> Call[d.NetworkVersion]:
    """Return a network as it was put, with its ETag."""
    return _version((yield build("GET", _path(name))))


def networks(*, page_size: int | None = None) -> Listing[d.NetworkSummary]:
    """Iterate over a summary of every network, in order of name."""
    return Listing(partial(build, "GET", "/v1/networks", limit=page_size), "networks")


def delete_network(name: str) -> Call[None]:
    """Delete a network with its contents, orders and bills."""
    yield Request("DELETE", _path(name), removes=True)


def register(name: str, contents: Iterable[d.Content | Mapping[str, Any]]) -> Call[int]:
    """Set the sizes, providers and prices of some contents. Return how many they are."""
    reply = yield build("POST", _path(name, "/contents"), {"contents": list(contents)})
    return int(reply.json("registered")["registered"])


def content(name: str, content: str) -> Call[d.ContentTable]:
    """Return who holds a content, and its potentials, counts and bill."""
    return _read(build("GET", _content(name, content)), d.ContentTable)


def contents(name: str, *, page_size: int | None = None) -> Listing[d.ContentTable]:
    """Iterate over every content that has been registered, or requested in this period."""
    return Listing(partial(build, "GET", _path(name, "/contents"), limit=page_size), "contents")


def purge(name: str, content: str, *, forget: bool = False, idempotency_key: str | None = None) -> Call[None]:
    """Order every copy of a content dropped, and clear its tables. The bill stands.

    `forget` also forgets the terms that were registered for it, at the latest when the period closes.
    """
    headers = _keyed(idempotency_key)
    yield build("DELETE", _content(name, content), headers=headers, forget="true" if forget else None)


def preheat(
    name: str, stations: Sequence[str], contents: Sequence[str], *, idempotency_key: str | None = None
) -> Call[d.Preheated]:
    """Order a copy of each content at the station beside it, billed as `planned`. Return what was ordered.

    If one station is down, cannot cache or has no room, the call is refused and nothing is ordered.
    """
    body = {"station": stations, "content": contents}
    return _read(build("POST", _path(name, "/preheat"), body, headers=_keyed(idempotency_key)), d.Preheated)


def release(
    name: str, stations: Sequence[str], contents: Sequence[str], *, idempotency_key: str | None = None
) -> Call[None]:
    """Say that each station cannot hold the content beside it. It is not chosen for it again this period."""
    body = {"station": stations, "content": contents}
    yield build("POST", _path(name, "/releases"), body, headers=_keyed(idempotency_key))


def report_sizes(
    name: str, contents: Sequence[str], sizes: Sequence[float | None], *, idempotency_key: str | None = None
) -> Call[None]:
    """Say how many bytes each content has. None says that it must not be cached."""
    body = {"content": contents, "size": sizes}
    yield build("POST", _path(name, "/sizes"), body, headers=_keyed(idempotency_key))


def request(
    name: str, station: str, content: str, *, time: float | None = None, idempotency_key: str | None = None
) -> Call[d.Answer]:
    """Count a station's request. Return where it should fetch the content, and who should cache it.

    `time` is in epoch seconds, and by default the controller's clock. A repeat under the same
    `idempotency_key` gets the first answer and counts nothing. An unknown station raises
    `InvalidInputError`.
    """
    if idempotency_key and is_row_key(idempotency_key):
        return _repeat_row(name, station, content, time, idempotency_key)
    headers = {**_keyed(idempotency_key), ROUTE: route_of(content)}
    body = {"station": station, "content": content, **present(time=time)}
    return _read(build("POST", _path(name, "/requests"), body, headers=headers), d.Answer)


def request_batch(
    name: str,
    stations: Sequence[str],
    contents: Sequence[str],
    *,
    times: Sequence[float] | None = None,
    idempotency_key: str | None = None,
) -> Call[d.Answers]:
    """Count many requests, given as columns. Return the answers as columns, as if each were sent in turn.

    One bad row raises `InvalidInputError`, and then no row is counted.
    """
    body = {"station": stations, "content": contents, **present(time=times)}
    path = _path(name, "/requests/batch")
    return _read(build("POST", path, body, headers=_keyed(idempotency_key)), d.Answers)


def report_hits(
    name: str,
    stations: Sequence[str],
    contents: Sequence[str],
    counts: Sequence[int],
    *,
    times: Sequence[float] | None = None,
    idempotency_key: str | None = None,
) -> Call[int]:
    """Count requests that stations served from their own copies. Return how many they are.

    `times` says when the last hit of each row happened, which helps the controller choose what to evict.
    """
    body = {"station": stations, "content": contents, "count": counts, **present(time=times)}
    reply = yield build("POST", _path(name, "/hits"), body, headers=_keyed(idempotency_key))
    return int(reply.json("requests")["requests"])


def costs(
    name: str, *, period: int | None = None, by: By | None = None, busiest: int | None = None
) -> Call[d.OpenBill]:
    """Return the bill of a period, by default the open one. Periods are numbered from 1.

    With `by` it has `rows`: all of them in order of id, or only so many of the `busiest`.
    """
    sort = None if busiest is None else "requests"
    page = partial(build, "GET", _path(name, "/costs"), by=by, sort=sort, limit=busiest)
    bill = yield from _read(page(period=period), d.OpenBill)
    while busiest is None and bill.get("cursor"):
        more = yield from _read(page(period=bill["period"], after=bill["cursor"]), d.OpenBill)
        bill["rows"] += more["rows"]
        bill["cursor"] = more["cursor"]
    return bill


def costs_by(
    name: str,
    by: By,
    *,
    period: int | None = None,
    sort: Literal["id", "requests"] = "id",
    page_size: int | None = None,
) -> Listing[d.CostRow]:
    """Iterate over a bill's rows, in order of id or with the busiest first."""
    page = partial(build, "GET", _path(name, "/costs"), by=by, period=period, sort=sort, limit=page_size)
    return Listing(page, "rows")


def costs_csv(
    name: str, by: By, *, period: int | None = None, sort: Literal["id", "requests"] = "id"
) -> Call[str]:
    """Return a bill's rows, with exact decimals, as CSV that is safe to open in a spreadsheet."""
    return (yield build("GET", _path(name, "/costs"), by=by, period=period, sort=sort, format="csv")).text()


def close_period(name: str, *, idempotency_key: str | None = None) -> Call[d.ClosedBill]:
    """Close the open period and return its bill. Copies are dropped, but for those that a renewal keeps."""
    return _read(build("POST", _path(name, "/periods"), headers=_keyed(idempotency_key)), d.ClosedBill)


def periods(
    name: str, *, by: Literal["provider", "station"] = "provider", page_size: int | None = None
) -> Listing[d.ClosedBill]:
    """Iterate over the bills of closed periods, oldest first."""
    return Listing(partial(build, "GET", _path(name, "/periods"), by=by, limit=page_size), "periods")


def station(name: str, station: str) -> Call[d.StationState]:
    """Return a station's status, and the address that it registered."""
    return _read(build("GET", _station(name, station)), d.StationState)


def stations(name: str, *, page_size: int | None = None) -> Listing[d.StationState]:
    """Iterate over the state of every station, in the network's order."""
    return Listing(partial(build, "GET", _path(name, "/stations"), limit=page_size), "stations")


def set_status(
    name: str, station: str, status: Literal["up", "down"], *, wiped: bool = False
) -> Call[d.StationState]:
    """Take a station down or bring it up, and return its state. `wiped` says that it has lost its copies."""
    body = {"status": status, "wiped": wiped}
    return _read(build("PUT", _station(name, station, "/status"), body), d.StationState)


def drain(name: str, station: str, *, idempotency_key: str | None = None) -> Call[d.StationState]:
    """Keep a station down until it is undrained, whatever it says itself. Return its state."""
    path = _station(name, station, "/drain")
    return _read(build("PUT", path, headers=_keyed(idempotency_key)), d.StationState)


def undrain(name: str, station: str, *, idempotency_key: str | None = None) -> Call[d.StationState]:
    """End a station's drain, and return its state. It stays down if it has another reason to be."""
    path = _station(name, station, "/drain")
    return _read(build("DELETE", path, headers=_keyed(idempotency_key)), d.StationState)


def heartbeat(
    name: str, station: str, *, address: str | None = None, wiped: bool = False
) -> Call[d.Heartbeat]:
    """Say that a station is alive, and where its neighbours reach it. Return its state and its time-out."""
    body = present(address=address, wiped=wiped)
    return _read(build("POST", _station(name, station, "/heartbeat"), body), d.Heartbeat)


def orders(
    name: str, station: str, *, after: str | None = None, wait: float = 0, limit: int | None = None
) -> Call[d.OrderPage]:
    """Return a station's orders after a cursor. If there are none, wait up to `wait` seconds for one."""
    path = _station(name, station, "/orders")
    return _read(build("GET", path, after=after, wait=wait, limit=limit), d.OrderPage)


def start_compare(
    name: str, *, period: int | None = None, plans: bool = True, **options: Unpack[d.SolveOptions]
) -> Call[d.Job]:
    """Start a job that sets a period's bill, by default the open one's, beside the optimum. Return the job.

    `plans` adds each content's holders and sources to the result.
    """
    body = {"plans": plans, **present(period=period), **options}
    return _read(build("POST", _path(name, "/compare"), body), d.Job)


def compare(
    name: str, *, period: int | None = None, plans: bool = True, **options: Unpack[d.SolveOptions]
) -> Call[d.Comparison]:
    """Return a period's bill beside the optimum, once it is found. Raises `JobError` if the job fails."""
    started = yield from start_compare(name, period=period, plans=plans, **options)
    return cast(d.Comparison, (yield from wait_for(started["id"])))


def start_solve(
    network: d.Network | Mapping[str, Any],
    demand: d.Demand | Mapping[str, Any],
    contents: Iterable[d.Content | Mapping[str, Any]] = (),
    **options: Unpack[d.SolveOptions],
) -> Call[d.Job]:
    """Start a job that finds the optimum for a network and a demand that are not stored. Return it."""
    bare = {field: value for field, value in network.items() if field not in ("name", "unit")}
    body = {"network": bare, "demand": demand, "contents": list(contents), **options}
    return _read(build("POST", "/v1/solve", body), d.Job)


def solve(
    network: d.Network | Mapping[str, Any],
    demand: d.Demand | Mapping[str, Any],
    contents: Iterable[d.Content | Mapping[str, Any]] = (),
    **options: Unpack[d.SolveOptions],
) -> Call[d.Optima]:
    """Return the optimum for a network and a demand, once it is found. Raises `JobError` if the job fails."""
    started = yield from start_solve(network, demand, contents, **options)
    return cast(d.Optima, (yield from wait_for(started["id"])))


def job(job_id: str, *, wait: float = 0) -> Call[d.Job]:
    """Return a job as it stands, after waiting up to `wait` seconds for its end."""
    return _read(build("GET", _job(job_id), wait=wait), d.Job)


def wait_for(
    job_id: str, *, timeout: float | None = None, progress: Callable[[float], object] | None = None
) -> Call[Any]:
    """Return a job's result. About once a second, `progress` is called with the share done, from 0 to 1.

    Raises `JobError` if it failed, was cancelled, or still runs after `timeout` seconds.
    """
    if timeout is not None and not timeout >= 0:
        raise ArgumentError(f"timeout: it must be 0 or more, not {timeout}")
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while True:
        now = yield from job(job_id, wait=min(max(deadline - time.monotonic(), 0), _POLL_SECONDS))
        if progress:
            progress(now["progress"])
        if now["status"] == "done":
            return now["result"]
        if now["status"] not in ("queued", "running") or time.monotonic() >= deadline:
            raise JobError(now)


def cancel(job_id: str) -> Call[d.Job]:
    """Cancel a job, and return it. One that has ended stays as it is."""
    return _read(build("DELETE", _job(job_id)), d.Job)


def stop_job(job_id: str) -> Call[d.Job]:
    """End a job now, and return it with the best result so far. One that has ended stays as it is."""
    return _read(build("POST", _job(job_id) + "/stop"), d.Job)


def role() -> Call[str]:
    """Return what this client's token is for: `operator`, `reader` or `station`."""
    return str((yield build("GET", "/v1/access")).json("role")["role"])


def policies() -> Call[list[d.Policy]]:
    """Return the policies that a network on this controller may have."""
    return list((yield build("GET", "/v1/policies")).json("policies")["policies"])


def check_alive() -> Call[None]:
    """Raise unless the controller's process answers."""
    (yield build("GET", "/healthz")).json("status")


def check_ready() -> Call[None]:
    """Raise unless the controller can decide and its store takes a write."""
    (yield build("GET", "/readyz")).json("status")


def metrics() -> Call[str]:
    """Return the controller's metrics, in Prometheus's text format."""
    return (yield build("GET", "/metrics")).text()


def _repeat_row(name: str, station: str, content: str, time: float | None, row_key: str) -> Call[d.Answer]:
    """Repeat the whole batch in which a request was first sent, and return that request's answer."""
    (key, stations, contents, times), row = find_row(row_key, station, content, time)
    try:
        answers = yield from request_batch(name, stations, contents, times=times, idempotency_key=key)
    except (InvalidInputError, LimitError):
        # The controller refuses only a batch that it has not applied, perhaps for another caller's row.
        return (yield from request(name, station, content, time=time, idempotency_key=f"{key}.{row}"))
    except ClientError as error:
        error.idempotency_key = row_key
        raise
    return answer_rows(answers, len(contents))[row]


def _read(request: Request, shape: type[_T]) -> Call[_T]:
    """Send the request, and return its reply, which must have the fields that `shape` requires."""
    return cast(_T, (yield request).json(*cast(Any, shape).__required_keys__))


def _version(reply: Reply) -> d.NetworkVersion:
    if "etag" not in reply.headers:
        raise ReplyError("the reply has no ETag; is this a controller?")
    return d.NetworkVersion(reply.json("stations"), reply.headers["etag"], reply.status == 201)


def _keyed(key: str | None) -> dict[str, str]:
    return {KEY: new_key() if key is None else header_value("idempotency_key", key)}


def _path(name: str, rest: str = "") -> str:
    return f"/v1/networks/{segment('name', name)}{rest}"


def _content(name: str, content: str) -> str:
    return _path(name, f"/contents/{segment('content', content)}")


def _station(name: str, station: str, rest: str = "") -> str:
    return _path(name, f"/stations/{segment('station', station)}{rest}")


def _job(job_id: str) -> str:
    return f"/v1/jobs/{segment('job_id', job_id)}"
