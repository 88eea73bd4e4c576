"""Ctrl-C during the search for the optimum prints the result so far."""

import json
import signal

import pytest

from mme.cli import progress
from mme.model import Link, Network, Station

SIDE = 21


@pytest.fixture
def endless(tmp_path):
    """The options for a torus on which every station asks once. No search proves its optimum in a test."""
    ids = {(x, y): f"s{x}.{y}" for x in range(SIDE) for y in range(SIDE)}
    steps = [(ids[x, y], ids[(x + a) % SIDE, (y + b) % SIDE]) for x, y in ids for a, b in ((0, 1), (1, 0))]
    network = Network(
        stations=[Station(id=name, caching_cost=7.3, origin_cost=50) for name in ids.values()],
        links=[Link(source=a, target=b, cost=1) for a, b in steps],
    )
    (tmp_path / "torus.json").write_text(network.model_dump_json())
    (tmp_path / "trace.csv").write_text("station,content\n" + "".join(f"{name},x\n" for name in ids.values()))
    return "--topology", tmp_path / "torus.json", "--trace", tmp_path / "trace.csv"


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C once, as soon as the progress has a range to show."""
    remark, pressed = progress.Display.remark, []

    def show_and_press(display, text):
        remark(display, text)
        if not pressed:
            pressed.append(text)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(progress.Display, "remark", show_and_press)
    # A test run in the background inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield pressed
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize("command", ["simulate", "policies", "replay"])
def test_the_result_so_far_is_printed(loadgen, url, endless, ctrl_c, command):
    ran = loadgen(command, *endless, "--policy=potential", *["--url", url] * (command == "replay"), "--json")
    offline = json.loads(ran.out)["offline"]
    assert (ran.status, offline["status"]) == (0, "time_limit")
    assert 0 < offline["lower_bound"] < offline["total"]
    assert ctrl_c[0].startswith("ratio ")
    assert ctrl_c[0] in ran.err
    assert "Interrupted" in ran.err


def test_a_second_ctrl_c_quits(ctrl_c):
    with progress.show_progress() as display, display.searching() as stop:
        display.remark("the first")
        assert stop.is_set()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
