"""The dashboard on a real network: it asks before it sends, can be read-only, and shows the periods."""

import httpx
from playwright.sync_api import expect

from mme_loadgen.processes import start_controller
from tests.dashboard.pages import ask, expect_texts, hurry_until, overflows, shows

EXAMPLE = {"station": [*"acaccccccb"], "content": ["video"] * 10}


def test_made_up_traffic_needs_a_confirmation(page, visit, http, three):
    path = visit(three, name="real", real=True)
    dialog, sent = page.get_by_role("dialog"), []
    page.on("request", lambda request: request.method != "GET" and sent.append(request.url))

    page.click("#burst")
    expect(dialog).to_contain_text("Send made-up traffic to real? This sends 2,000 requests")
    expect(dialog).to_contain_text("It will be billed")
    page.keyboard.press("Enter")  # The focus starts on Cancel.
    ask(page, 0)
    expect(dialog).to_contain_text("a request for video from station a")
    page.keyboard.press("Escape")
    ask(page, 1)
    assert sent == []
    dialog.get_by_role("button", name="Send and bill it").click()
    expect_texts(page, requests="1")
    ask(page, 1)
    expect_texts(page, requests="2")

    page.click("#burst")  # Agreeing to single requests does not cover a burst.
    expect(dialog).to_be_visible()
    page.keyboard.press("Escape")
    page.click("#burst")
    assert http.get(f"{path}/costs").json()["requests"] == 2
    dialog.get_by_role("button", name="Send and bill it").click()
    hurry_until(page, shows(page, "#answer", "Sent 2,000 requests"))
    assert http.get(f"{path}/costs").json()["requests"] == 2002


def test_a_scenario_is_trusted_after_a_reload_but_not_its_name(page, visit, http, three, console):
    path = visit(three, name="reused")
    page.reload()
    ask(page, 0)
    expect_texts(page, requests="1")
    http.delete(path)
    http.put(path, json=three | {"stations": three["stations"][:1], "links": []})
    hurry_until(page, shows(page, "#facts", "1 station "))
    ask(page, 0)
    expect(page.get_by_role("dialog")).to_be_visible()
    console.clear()


def test_the_read_token_is_offered_nothing_that_writes(page, console, three):
    tokens = {"MME_TOKEN": "operator-secret", "MME_READ_TOKEN": "reader-secret"}
    methods = set()
    page.on("request", lambda request: methods.add(request.method))
    with (
        start_controller("--store", "memory", env=tokens) as controller,
        httpx.Client(
            base_url=f"{controller.url}/v1/networks", headers={"Authorization": "Bearer operator-secret"}
        ) as http,
    ):
        page.goto(controller.url)
        page.get_by_label("Token").fill("reader-secret")
        page.keyboard.press("Enter")
        expect(page.locator("#empty")).to_be_visible()
        expect(page.locator("button:visible")).to_have_text(["Forget token"])

        http.put("/n", json=three).raise_for_status()
        http.post("/n/requests/batch", json=EXAMPLE)
        http.post("/n/periods")
        http.post("/n/requests/batch", json=EXAMPLE)
        console.clear()
        hurry_until(page, shows(page, "#period-rows .total", "40"))
        expect_texts(page, total="40", read_only="Read only")
        expect(page.locator("button:visible:not(.station)")).to_have_text(
            ["Forget token", "Show", "+", "−", "Fit", "Download CSV", "CSV"]
        )
        ask(page, 0)
        page.locator("#map").press("ArrowLeft")
        page.locator("#map").press("Enter")
        with page.expect_download():
            page.get_by_role("button", name="Download CSV").click()
        expect(page.get_by_role("dialog")).to_be_hidden()
        assert (methods, console) == ({"GET"}, [])
        page.goto("about:blank")


def test_periods_stand_beside_their_optima_and_have_their_bills(page, visit, http, three, console):
    path = visit(three, contents=[{"id": "video", "provider": "acme"}])
    expect(page.locator("#periods")).to_be_hidden()
    for _ in range(9):
        http.post(f"{path}/requests", json={"station": "a", "content": "video"})
        http.post(f"{path}/periods")
    http.post(f"{path}/requests/batch", json=EXAMPLE)
    http.post(f"{path}/periods")
    hurry_until(page, shows(page, "#period-rows .total", "40"))
    rows = page.locator("#period-rows tr")
    expect(rows.locator("td:first-child")).to_have_text([str(period) for period in range(10, 2, -1)])

    page.get_by_role("button", name="Find the optimum of each").click()
    hurry_until(page, shows(page, "#period-rows", "too old"))
    expect(page.locator("#compare-periods")).to_be_hidden()
    expect(rows.locator("td:nth-child(7)")).to_have_text(["18", *["6"] * 6, "too old"])
    expect(rows.first.locator("td:nth-child(8)")).to_have_text("2.22×")
    online, offline = (bar.bounding_box()["width"] for bar in rows.first.locator(".bar i").all())
    assert abs(offline / online - 18 / 40) < 0.01
    assert all("409" in line for line in console)
    console.clear()

    with page.expect_download() as download:
        page.get_by_label("Download the bill of period 10 as CSV").click()
    assert download.value.suggested_filename == "period-10-by-provider.csv"
    assert download.value.path().read_text().splitlines()[1].startswith('"acme",10,40,19,21')
    page.set_viewport_size({"width": 320, "height": 700})
    assert not overflows(page)
    page.get_by_role("button", name="Older").click()
    expect(rows.locator("td:first-child")).to_have_text(["2", "1"])
    page.get_by_role("button", name="Newer").click()
    expect(rows).to_have_count(8)
