from tests.loadgen.conftest import files, loadgen

__all__ = ["files", "loadgen"]
