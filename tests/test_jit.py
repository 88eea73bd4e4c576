"""What `mme._jit` assumes of numba beyond its documentation, and how it names the cache folders."""

from pathlib import Path

import numba
import numpy as np
import pytest

import mme
from mme import _jit


def allocate(count):
    return np.zeros(count).sum()


def first(values):
    return values[0]


def test_a_lean_kernel_counts_no_references(monkeypatch):
    monkeypatch.setattr(_jit, "_cache_folder", lambda _: None)
    assert _jit.lean(first)(np.ones(1)) == 1
    with pytest.raises(numba.TypingError, match="zeros"):
        _jit.lean(allocate)(3)


def test_machine_code_goes_to_our_folder_and_other_users_of_numba_keep_theirs(tmp_path, monkeypatch):
    monkeypatch.setattr(_jit, "_cache_folder", lambda _: tmp_path)
    before = numba.config.CACHE_DIR
    assert _jit.compiled(allocate)(3) == 0
    assert list(tmp_path.rglob("*.nbc"))
    assert before == numba.config.CACHE_DIR


def test_a_cache_folder_depends_on_every_kernel_that_a_module_imports():
    package = Path(mme.__file__).parent
    sources = _jit._with_imports(package / "online/policies/forecast/rule.py", set())
    names = {source.relative_to(package).as_posix() for source in sources}
    assert {"_jit.py", "online/policies/forecast/guard.py", "online/tables/disks.py"} <= names
    assert "online/engine.py" not in names
