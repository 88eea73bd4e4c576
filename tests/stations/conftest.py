import pytest

from tests.stations.rig import Rig


@pytest.fixture
def rig(url, tmp_path):
    with Rig(url, tmp_path / "cache") as made:
        yield made
