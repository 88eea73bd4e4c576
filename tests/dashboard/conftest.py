import os
import shutil
from urllib.parse import quote, urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    """Not for the session: Playwright keeps an event loop running, under which `asyncio.run` fails."""
    names = (
        [os.environ["CHROMIUM"]]
        if os.environ.get("CHROMIUM")
        else ["chromium", "chromium-browser", "google-chrome"]
    )
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        reason = f"no browser ({', '.join(names)}): put Chromium on PATH, or its path in CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def console():
    """What the page logged as errors. A test that expects failed calls clears it."""
    return []


@pytest.fixture
def page(browser, console):
    """A tab whose timers `page.clock.fast_forward` can hurry. It must end with no error and no dialog."""
    crashes = []
    with browser.new_context(viewport={"width": 1400, "height": 900}, reduced_motion="reduce") as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and console.append(message.text))
        page.on("pageerror", lambda error: crashes.append(error))
        page.on("dialog", lambda dialog: crashes.append(dialog))
        page.clock.install()
        # A hurried clock would otherwise time out calls that are only milliseconds old.
        page.add_init_script("AbortSignal.timeout = () => new AbortController().signal")
        yield page
        assert (console, crashes) == ([], [])


@pytest.fixture
def visit(page, url, http, request):
    """visit(network, content) creates a network with this test's name, shows it, and gives its path.

    The page takes it for one that it made itself, and so sends without asking, unless `real` is set.
    """
    paths = []

    def visit(network, content="video", *, contents=(), name=None, real=False):
        name = name or f"{request.node.name}-{len(paths)}"
        paths.append(path := f"/v1/networks/{quote(name, safe='')}")
        etag = http.put(path, json=network).raise_for_status().headers["ETag"]
        if contents:
            http.post(f"{path}/contents", json={"contents": contents}).raise_for_status()
        page.goto(f"{url}/#{urlencode({'network': name, 'content': content})}")
        expect(page.locator("#networks")).to_have_value(name)
        expect(page.locator("#terms")).to_contain_text("size")
        if not real:
            page.evaluate(
                "async tag => (await import('/static/traffic/consent.js')).rememberScenario(tag)", etag
            )
        return path

    yield visit
    page.goto("about:blank")
    for path in paths:
        http.delete(path)


@pytest.fixture
def three(example):
    """The example network, as JSON."""
    return example.model_dump(mode="json")
