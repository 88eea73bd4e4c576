"""The two clients. They only move bytes: `calls` builds and reads them, and `retries` says when."""

import functools
import inspect
import ssl
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any, Concatenate, Final, ParamSpec, Self, TypeVar

import httpx

from mme_client import calls
from mme_client.batching import Batcher
from mme_client.calls import Listing
from mme_client.connection_pool import MOST_IDLE, ConnectionPool
from mme_client.documents import Answer
from mme_client.errors import ArgumentError
from mme_client.retries import Outcome, Retry
from mme_client.wire import LONGEST_WAIT, Call, Endpoint, Reply, Request

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Method = TypeVar("_Method", bound=Callable[..., object])

_RETRY: Final = Retry()
_CONNECT_SECONDS: Final = 5
# Loopback addresses bypass any proxy that the environment names, which would reach its own machine instead.
_DIRECT: Final = dict.fromkeys(("all://localhost", "all://127.0.0.1", "all://[::1]"))


class _Base(ABC):
    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        timeout: float = 30,
        retry: Retry = _RETRY,
        verify: ssl.SSLContext | bool = True,
    ) -> None:
        """Prepare a client. Nothing is sent before its first call.

        `url` defaults to `MME_URL`, then to the local controller. `token` defaults to the first that is set
        of `MME_TOKEN`, `MME_STATION_TOKEN` and `MME_READ_TOKEN`. `timeout` is the longest silence within one
        try, in seconds, beyond any `wait`. `verify` is as for httpx. Raises `ArgumentError` for a bad value.
        """
        if not 0 < timeout <= LONGEST_WAIT:
            raise ArgumentError(f"timeout: it must be above 0 and at most {LONGEST_WAIT:,}, not {timeout}")
        self._endpoint = Endpoint.find(url, token)
        self._timeout = timeout
        self._retry = retry
        self._open(
            headers=self._endpoint.headers,
            verify=verify,
            mounts=_DIRECT,
            # With a bounded pool, long polls would keep decisions waiting.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=MOST_IDLE),
        )

    @property
    def url(self) -> str:
        """The controller's address, without a final slash."""
        return self._endpoint.url

    @abstractmethod
    def _open(self, **options: Any) -> None: ...

    def _arguments(self, request: Request) -> dict[str, Any]:
        connect = min(self._timeout, _CONNECT_SECONDS)
        return {
            "method": request.method,
            "url": self.url + request.target,
            "content": request.body,
            "headers": request.headers,
            "timeout": httpx.Timeout(self._timeout, connect=connect, read=self._timeout + request.wait),
        }


def _like(call: Callable[..., object], method: _Method) -> _Method:
    """Let `help` show a method with its call's name, text and parameters."""
    functools.update_wrapper(method, call, assigned=("__name__", "__qualname__", "__doc__"))
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    vars(method)["__signature__"] = inspect.Signature([own, *inspect.signature(call).parameters.values()])
    return method


def _blocking(call: Callable[_P, Call[_T]]) -> Callable[Concatenate["Client", _P], _T]:
    def method(self: "Client", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return self._retry.run(call(*args, **kwargs), self._send)

    return _like(call, method)


def _iterator(call: Callable[_P, Listing[_T]]) -> Callable[Concatenate["Client", _P], Iterator[_T]]:
    def method(self: "Client", /, *args: _P.args, **kwargs: _P.kwargs) -> Iterator[_T]:
        after = None
        while True:
            items, after = self._retry.run(call(*args, **kwargs).page(after), self._send)
            yield from items
            if after is None:
                return

    return _like(call, method)


def _awaitable(
    call: Callable[_P, Call[_T]],
) -> Callable[Concatenate["AsyncClient", _P], Coroutine[Any, Any, _T]]:
    async def method(self: "AsyncClient", /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        return await self._retry.run_async(call(*args, **kwargs), self._send)

    return _like(call, method)


def _async_iterator(
    call: Callable[_P, Listing[_T]],
) -> Callable[Concatenate["AsyncClient", _P], AsyncIterator[_T]]:
    async def method(self: "AsyncClient", /, *args: _P.args, **kwargs: _P.kwargs) -> AsyncIterator[_T]:
        after = None
        while True:
            items, after = await self._retry.run_async(call(*args, **kwargs).page(after), self._send)
            for item in items:
                yield item
            if after is None:
                return

    return _like(call, method)


class Client(_Base):
    """A controller's API. Threads may share one. Close it, or use it in a `with` block."""

    put_network = _blocking(calls.put_network)
    network = _blocking(calls.network)
    networks = _iterator(calls.networks)
    delete_network = _blocking(calls.delete_network)
    register = _blocking(calls.register)
    content = _blocking(calls.content)
    contents = _iterator(calls.contents)
    purge = _blocking(calls.purge)
    preheat = _blocking(calls.preheat)
    release = _blocking(calls.release)
    report_sizes = _blocking(calls.report_sizes)
    request = _blocking(calls.request)
    request_batch = _blocking(calls.request_batch)
    report_hits = _blocking(calls.report_hits)
    costs = _blocking(calls.costs)
    costs_by = _iterator(calls.costs_by)
    costs_csv = _blocking(calls.costs_csv)
    close_period = _blocking(calls.close_period)
    periods = _iterator(calls.periods)
    station = _blocking(calls.station)
    stations = _iterator(calls.stations)
    set_status = _blocking(calls.set_status)
    drain = _blocking(calls.drain)
    undrain = _blocking(calls.undrain)
    heartbeat = _blocking(calls.heartbeat)
    orders = _blocking(calls.orders)
    start_compare = _blocking(calls.start_compare)
    compare = _blocking(calls.compare)
    start_solve = _blocking(calls.start_solve)
    solve = _blocking(calls.solve)
    job = _blocking(calls.job)
    wait_for = _blocking(calls.wait_for)
    cancel = _blocking(calls.cancel)
    stop_job = _blocking(calls.stop_job)
    policies = _blocking(calls.policies)
    role = _blocking(calls.role)
    check_alive = _blocking(calls.check_alive)
    check_ready = _blocking(calls.check_ready)
    metrics = _blocking(calls.metrics)

    def close(self) -> None:
        """Close the connections. The client cannot be used afterwards."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, **options: Any) -> None:
        self._http = httpx.Client(**options)

    def _send(self, request: Request) -> Outcome:
        try:
            reply = self._http.request(**self._arguments(request))
        except httpx.InvalidURL as error:
            raise ArgumentError(str(error)) from None
        except httpx.RequestError as error:
            return self._endpoint.unreachable(error)
        return Reply(reply.status_code, reply.headers, reply.content)


class AsyncClient(_Base):
    """A controller's API for asyncio. Tasks may share one. Close it, or use it in an `async with` block."""

    put_network = _awaitable(calls.put_network)
    network = _awaitable(calls.network)
    networks = _async_iterator(calls.networks)
    delete_network = _awaitable(calls.delete_network)
    register = _awaitable(calls.register)
    content = _awaitable(calls.content)
    contents = _async_iterator(calls.contents)
    purge = _awaitable(calls.purge)
    preheat = _awaitable(calls.preheat)
    release = _awaitable(calls.release)
    report_sizes = _awaitable(calls.report_sizes)
    request_batch = _awaitable(calls.request_batch)
    report_hits = _awaitable(calls.report_hits)
    costs = _awaitable(calls.costs)
    costs_by = _async_iterator(calls.costs_by)
    costs_csv = _awaitable(calls.costs_csv)
    close_period = _awaitable(calls.close_period)
    periods = _async_iterator(calls.periods)
    station = _awaitable(calls.station)
    stations = _async_iterator(calls.stations)
    set_status = _awaitable(calls.set_status)
    drain = _awaitable(calls.drain)
    undrain = _awaitable(calls.undrain)
    heartbeat = _awaitable(calls.heartbeat)
    orders = _awaitable(calls.orders)
    start_compare = _awaitable(calls.start_compare)
    compare = _awaitable(calls.compare)
    start_solve = _awaitable(calls.start_solve)
    solve = _awaitable(calls.solve)
    job = _awaitable(calls.job)
    wait_for = _awaitable(calls.wait_for)
    cancel = _awaitable(calls.cancel)
    stop_job = _awaitable(calls.stop_job)
    policies = _awaitable(calls.policies)
    role = _awaitable(calls.role)
    check_alive = _awaitable(calls.check_alive)
    check_ready = _awaitable(calls.check_ready)
    metrics = _awaitable(calls.metrics)

    async def request(
        self,
        name: str,
        station: str,
        content: str,
        *,
        time: float | None = None,
        idempotency_key: str | None = None,
    ) -> Answer:
        """Do as `Client.request` does. Concurrent requests without keys of their own share a batch."""
        return await self._batcher.request(name, station, content, time=time, idempotency_key=idempotency_key)

    async def aclose(self) -> None:
        """Close the connections. The client cannot be used afterwards."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def _open(self, **options: Any) -> None:
        self._http = ConnectionPool(**options)
        self._batcher = Batcher(functools.partial(self._retry.run_async, send=self._send))

    async def _send(self, request: Request) -> Outcome:
        try:
            reply = await self._http.request(**self._arguments(request))
        except httpx.InvalidURL as error:
            raise ArgumentError(str(error)) from None
        except httpx.RequestError as error:
            return self._endpoint.unreachable(error)
        return Reply(reply.status_code, reply.headers, reply.content)
