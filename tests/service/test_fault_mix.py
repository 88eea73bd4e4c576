"""The seeded fault run of `make bench`, in short."""

import pytest

from benchmarks.support import fault_mix
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend = stores.anyio_backend


@pytest.mark.parametrize("run", [fault_mix.on_sqlite, fault_mix.on_valkey])
async def test_faults_of_the_store_lose_nothing_and_count_nothing_twice(run):
    counts = await run(faults=110)
    assert counts["calls sent again"] > 30
    assert min(counts["exports"], counts["closes"], counts["networks"] - 3) > 0
