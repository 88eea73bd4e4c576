"""`--policy module:Class` and `--policy file.py:Class`. Only this flag runs code: no file or call can."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from mme.errors import InvalidInputError

if TYPE_CHECKING:
    from mme.online import Policy


def load_policy(name: str) -> "Policy | None":
    """An instance of the class that `name` points to, or None if it is the name of a built-in policy."""
    if ":" not in name:
        return None
    source, _, class_name = name.rpartition(":")
    try:
        policy: Policy = getattr(_module(source), class_name)()
    except Exception as error:
        raise InvalidInputError(f"--policy: cannot load {name}: {type(error).__name__}: {error}") from error
    return policy


def _module(source: str) -> ModuleType:
    """As with `python -m` and `python FILE`, modules are also looked for here or beside the file."""
    if not source.endswith(".py"):
        sys.path.append(str(Path.cwd()))
        return importlib.import_module(source)
    sys.path.append(str(Path(source).resolve().parent))
    spec = importlib.util.spec_from_file_location("_mme_policy", source)
    assert spec
    assert spec.loader
    # A dataclass in the file looks its module up in `sys.modules`.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
