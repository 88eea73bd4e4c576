import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name that says nothing about the format."""

    def write(content):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
