"""Every help page of the three programs opens with an example, and has its usual options on one screen."""

import re
import sys

import pytest

import mme.cli
import mme_loadgen.cli
import mme_station.cli

PROGRAMS = {"mme": mme.cli.main, "mme-loadgen": mme_loadgen.cli.main, "mme-station": mme_station.cli.main}
SCREEN = 40


@pytest.mark.parametrize("program", PROGRAMS)
def test_help_pages(program, monkeypatch, capsys):
    def page(*command):
        monkeypatch.setattr(sys, "argv", [program, *command, "-h"])
        with pytest.raises(SystemExit, match=r"^0$"):
            PROGRAMS[program]()
        return capsys.readouterr().out

    monkeypatch.setenv("COLUMNS", "100")
    commands = re.findall(r"^│ ([a-z]+) ", page(), re.MULTILINE)
    assert len(commands) >= 3
    faults = []
    for command in [()] + [(name,) for name in commands]:
        text = page(*command)
        if not re.search(rf"Example: .*{program} {' '.join(command)}", text.partition("╭")[0]):
            faults.append(f"{command} has no example")
        if text[: text.index("╰", text.index("─ Options"))].count("\n") >= SCREEN:
            faults.append(f"{command} is longer than a screen")
    assert not faults, "; ".join(faults)
