import sys

import pytest

SOURCE = """
from dataclasses import dataclass

@dataclass
class Here:
    misses: "int" = 0

    def choose(self, miss):
        print("choosing")
        return miss.station

class Nowhere:
    def choose(self, miss):
        return "nowhere"
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    (tmp_path / "own_policy.py").write_text(SOURCE)
    (tmp_path / "broken.py").write_text("def")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])


@pytest.mark.parametrize("name", ["own_policy.py:Here", "own_policy:Here"])
def test_a_class_runs_from_a_file_or_a_module(loadgen, files, name):
    ran = loadgen("simulate", *files, "--policy", name, "--json")
    assert (ran.json()["online"]["total"], ran.json()["guarantee"]) == (2 * (14 + 9 + 10), None)
    assert ran.err.count("choosing") == 3


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.py:Here", "No such file"),
        ("absent:Here", "No module named 'absent'"),
        ("broken.py:Here", "SyntaxError"),
        ("own_policy.py:There", "no attribute 'There'"),
        ("own_policy.py:Nowhere", "chose 'nowhere'"),
        ("builtins:dict", "a method choose"),
    ],
)
def test_a_mistake_gets_one_line(loadgen, files, name, cause):
    ran = loadgen("simulate", *files, "--policy", name)
    assert (ran.status, ran.err.count("\n"), cause in ran.err) == (2, 1, True)


def test_a_topology_file_cannot_name_code(loadgen, example, tmp_path):
    network = example.model_copy(update={"policy": "own_policy.py:Here"})
    (tmp_path / "net.json").write_text(network.model_dump_json())
    ran = loadgen("simulate", "--topology", "net.json")
    assert (ran.status, "unknown policy" in ran.err) == (2, True)
