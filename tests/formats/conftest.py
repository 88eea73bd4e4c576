import json
import shlex
import sys

import pytest

import mme.cli
import mme_loadgen.cli
from mme.errors import InvalidInputError
from tests.formats.results import CASES


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name that says nothing about the format."""

    def write(content):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `mme` or `mme-loadgen` in this process, among the sample files. Gives its output and notes."""
    monkeypatch.chdir(CASES)

    def command(line, *more):
        arguments = [*shlex.split(line), *map(str, more)]
        monkeypatch.setattr(sys, "argv", arguments)
        with pytest.raises(SystemExit) as stop:
            {"mme": mme.cli.main, "mme-loadgen": mme_loadgen.cli.main}[arguments[0]]()
        out, err = capsys.readouterr()
        assert stop.value.code in (0, 2)
        if stop.value.code:
            raise InvalidInputError(err)
        return json.loads(out) if "--json" in arguments else out, err

    return command
