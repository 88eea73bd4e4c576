"""The first release, taken from git, so that it can run beside this version."""

import io
import os
import subprocess
import tarfile
from pathlib import Path
from typing import Final

RELEASE: Final = "3f14a0c"


def unpack_release(folder: Path) -> dict[str, str] | None:
    """Put the release's controller in a folder, and return the variables under which `python -m mme` is it.

    Returns None if git's history lacks the release.
    """
    project = Path(__file__).parents[3]
    archive = subprocess.run(
        ["git", "archive", RELEASE, "app"], cwd=project, capture_output=True, check=False
    )
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    # numba's cache names modules, and some have moved since, so the release needs a cache of its own.
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", f"mme-{RELEASE}")
    return {"PYTHONPATH": str(folder / "app"), "NUMBA_CACHE_DIR": str(cache)}
