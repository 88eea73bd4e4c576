import json
import sys
from typing import NamedTuple

import pytest

from mme_loadgen.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def loadgen(monkeypatch, capsys):
    """Runs `mme-loadgen` in this process, which saves loading the kernels each time."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mme-loadgen", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "200")
        with pytest.raises(SystemExit) as ended:
            main()
        return Ran(ended.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def files(tmp_path, example):
    """The options for the worked example, with a content of size 2."""
    (tmp_path / "net.json").write_text(example.model_dump_json())
    rows = "".join(f"{100 + row},{station},v,2\n" for row, station in enumerate("acaccccccb"))
    (tmp_path / "trace.csv").write_text("time,station,content,size\n" + rows)
    return "--topology", tmp_path / "net.json", "--trace", tmp_path / "trace.csv"
