import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mme.model import Network

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("MME_")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def data():
    """The public data, which lives beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder


@pytest.fixture
def example():
    """Small enough to check on paper. The origin costs 6 from everywhere.

    a --1-- b --2-- c
    f=14    f=9     f=10
    """
    return Network.model_validate(
        {
            "stations": [
                {"id": "a", "caching_cost": 14, "origin_cost": 6},
                {"id": "b", "caching_cost": 9, "origin_cost": 6},
                {"id": "c", "caching_cost": 10, "origin_cost": 6},
            ],
            "links": [{"source": "a", "target": "b", "cost": 1}, {"source": "b", "target": "c", "cost": 2}],
        }
    )
