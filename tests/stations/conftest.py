import pytest

from tests.stations.rig import KINDS, SLOW_KINDS, Rig


@pytest.fixture(params=SLOW_KINDS)
def rig(request, url, tmp_path):
    """A network of this test's own, whose stations are of each kind in turn."""
    with Rig(url, tmp_path / "cache", request.param) as made:
        yield made


@pytest.fixture(scope="session", params=KINDS)
def running(request, url, tmp_path_factory):
    """Stations `a`, `b` and `d` of each kind in turn. Tests share them, so each has contents of its own."""
    with Rig(url, tmp_path_factory.mktemp("cache"), request.param) as made:
        made.start("abd", "--user-timeout", "1")
        yield made
