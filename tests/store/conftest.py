import contextlib
import uuid

import pytest

from benchmarks.support.valkey_servers import start_cluster, start_valkey
from mme.store import StoreOptions, open_store


@pytest.fixture
def anyio_backend():
    return "asyncio", {"use_uvloop": True}


@pytest.fixture(scope="session")
def valkey():
    with start_valkey() as server:
        yield server


@pytest.fixture
def own():
    """A server that this test may break."""
    with start_valkey() as server:
        yield server


@pytest.fixture(scope="session")
def cluster():
    with start_cluster() as shards:
        yield [primary for (primary,) in shards]


@pytest.fixture
async def connect():
    """await connect(address, **options) opens a store until the end of the test."""
    async with contextlib.AsyncExitStack() as opened:

        async def connect(address, read_only=False, **options):
            store = await open_store(address, StoreOptions(**{"timeout": 30} | options), read_only=read_only)
            opened.push_async_callback(store.close)
            return store

        yield connect


@pytest.fixture
def log():
    return f"{uuid.uuid4()}/3"
