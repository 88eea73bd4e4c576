"""How kernels are compiled, and where the machine code is kept."""

import functools
import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, TypeVar, cast

import numba
import numpy as np

_F = TypeVar("_F", bound=Callable[..., Any])

_IMPORT: Final = re.compile(r"^from mme\.((?:online|offline|_jit)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)

#: Widens an index to 64 bits. A kernel is compiled anew for each width that it is called with.
wide: Final = cast(Callable[[Any], int], np.int64)


def compiled(function: _F) -> _F:
    """Compile a function that may allocate arrays. It releases the GIL."""
    return _compile(function)


def lean(function: _F) -> _F:
    """Compile a function that allocates nothing, so that passing it arrays costs no reference counting."""
    return _compile(function, _nrt=False, forceinline=True)


def outlined(function: _F) -> _F:
    """As `lean`, but its callers get no copy of it, which keeps a rare path out of their compile time."""
    return _compile(
        function, _nrt=False, forceinline=False
    )  # Left out, it would be inherited from the caller.


def inlined(function: _F) -> _F:
    """Paste a function into its compiled callers, which lets it take another kernel as an argument."""
    return cast(_F, numba.njit(inline="always")(function))


def _compile(function: _F, **options: bool) -> _F:
    folder = _cache_folder(Path(inspect.getfile(function)))
    # numba reads this setting once, while it decorates; other users of numba in the process keep theirs.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        decorate = numba.njit(
            cache=folder is not None, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(_F, decorate(function))
    finally:
        numba.config.CACHE_DIR = previous


@functools.cache
def _cache_folder(module: Path) -> Path | None:
    """A writable folder that is named after a module's source, or None to compile at every start.

    numba's own cache sits in the install folder, which may be read-only, and does not notice a change to
    a function in another file. A digest of the module and of all the kernels that it imports does.
    """
    sources = sorted(_with_imports(module, set()))
    # numba's files name the module, so one that has moved needs another folder even if its text is the same.
    name = module.relative_to(Path(__file__).parent).as_posix().encode()
    digest = hashlib.sha256(name + b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root, "mme-cache", f"{module.stem}-{digest}")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _with_imports(module: Path, found: set[Path]) -> set[Path]:
    """Add to `found` the module, and all that it imports of `online` or `offline`, directly or not."""
    if module not in found and module.is_file():
        found.add(module)
        for package, names in _IMPORT.findall(module.read_text("utf-8")):
            place = Path(__file__).parent.joinpath(*package.split("."))
            for imported in (place, *(place / name for name in re.findall(r"\w+", names))):
                _with_imports(imported.with_suffix(".py"), found)
    return found
