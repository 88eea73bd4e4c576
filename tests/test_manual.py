"""The examples of the README and the manual run as they are written, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from mme_loadgen.processes import start_controller

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNERS = {"python": [sys.executable, "-W", "error"], "sh": ["bash", "-euo", "pipefail"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(scope="module")
def controller():
    with start_controller("--store", "memory") as server:
        yield server


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.name == "README.md" else pytest.mark.walkthrough)
        for page in PAGES
        if any(blocks(page, kind) for kind in RUNNERS)
    ],
)
def test_examples_run(page, controller, tmp_path):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, runner in RUNNERS.items():
        for network in httpx.get(f"{controller.url}/v1/networks").json()["networks"]:
            httpx.delete(f"{controller.url}/v1/networks/{network['name']}").raise_for_status()
        script = tmp_path / f"examples.{language}"
        script.write_text("\n".join(blocks(page, language)).replace("http://127.0.0.1:8000", controller.url))
        result = subprocess.run(
            [*runner, script], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=200
        )
        assert result.returncode == 0, result.stdout[-2000:] + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
