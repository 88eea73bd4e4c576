import asyncio
import contextlib
import inspect
import uuid

import pytest

from mme_client import AsyncClient, Client, Retry
from tests.client.proxy import proxy_to


class Awaited:
    """An `AsyncClient` that is called as a `Client` is, so that each test covers both."""

    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        async def call(*args, **kwargs):
            started = getattr(self._client, name)(*args, **kwargs)
            return [item async for item in started] if inspect.isasyncgen(started) else await started

        return lambda *args, **kwargs: self._runner.run(call(*args, **kwargs))

    def close(self):
        self.aclose()


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    with asyncio.Runner() as runner, contextlib.ExitStack() as opened:

        def connect(*args, **options):
            options = {"retry": Retry(tries=4, backoff=0), "verify": False} | options  # no roots to load
            if request.param == "blocking":
                return opened.enter_context(Client(*args, **options))
            return opened.enter_context(contextlib.closing(Awaited(AsyncClient(*args, **options), runner)))

        yield connect


@pytest.fixture
def proxy(url):
    with proxy_to(url) as proxy:
        yield proxy


@pytest.fixture
def client(connect, url):
    return connect(url)


@pytest.fixture
def name(client, example):
    """A fresh copy of the example network, under a name that needs encoding."""
    name = f"sdk/{uuid.uuid4()} ü"
    assert client.put_network(name, example.model_dump()).created
    return name
