"""Empty, locked, away, deleted, failed, hidden and late."""

import math
import re

import httpx
import pytest
from playwright.sync_api import expect

from mme_loadgen.processes import start_controller
from mme_loadgen.scenario import Scenario
from tests.dashboard.pages import ask, expect_texts, hurry_until, shows
from tests.waiting import wait_until


@pytest.mark.walkthrough
def test_a_newcomer_unlocks_an_empty_controller_and_runs_the_papers_scenario(page, console):
    tokens = {"MME_TOKEN": "operator-secret", "MME_STATION_TOKEN": "station-secret"}
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    with (
        start_controller("--store", "memory", env=tokens) as controller,
        httpx.Client(base_url=controller.url, headers={"Authorization": "Bearer operator-secret"}) as http,
    ):
        page.goto(controller.url)
        for token, refusal in (("wrong", "was refused"), ("station-secret", "is the station token")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("#refusal")).to_contain_text(refusal)
        page.get_by_label("Token").fill("operator-secret")
        page.keyboard.press("Enter")
        expect(page.locator("#empty")).to_be_visible()
        console.clear()

        page.get_by_role("button", name="Create the paper’s scenario").click()
        expect(page.locator("#terms")).to_contain_text("c1 · size")
        paper, network = Scenario(), http.get("/v1/networks/paper").json()
        assert [station["origin_cost"] for station in network["stations"]] == [
            paper.origin_cost
        ] * paper.stations
        assert all(
            abs(s["caching_cost"] / paper.caching_cost - 1) <= paper.spread for s in network["stations"]
        )
        expect(page.locator("#contents option")).to_have_count(paper.contents)

        # Each miss adds up to 50 to the asker's potential, and no price is above 300.
        ask(page, *[0] * 7)
        expect(page.locator(".station.holds")).not_to_have_count(0)
        page.get_by_role("button", name="Send Zipf traffic").click()
        hurry_until(page, shows(page, "#answer", "Sent 2,000 requests"))
        bill = http.get("/v1/networks/paper/costs").json()
        page.reload()
        expect_texts(page, requests="2,007", total=f"{math.floor(bill['total'] + 0.5):,}")

        with page.expect_download() as download:
            page.get_by_role("button", name="Download CSV").click()
        assert (
            download.value.path().read_bytes()
            == http.get("/v1/networks/paper/costs?by=provider&format=csv").content
        )
        assert console == []

        page.get_by_role("button", name="Forget token").click()
        expect(page.locator("#locked")).to_be_visible()
        expect(page.locator("#board")).to_be_empty()
        assert not [url for url in [*urls, page.url] if "secret" in url or not url.startswith(controller.url)]
    page.goto("about:blank")
    console.clear()


def test_the_board_says_when_it_is_not_live_and_recovers(page, visit, three, console):
    visit(three)
    page.route("**/v1/**", lambda route: route.abort())
    ask(page, 0)
    expect(page.locator("#answer")).to_contain_text("It may have been counted")
    hurry_until(page, shows(page, "#trouble", "Not live: the controller does not answer"))
    page.unroute("**/v1/**")
    hurry_until(page, page.locator("#trouble").is_hidden)
    ask(page, 0)
    expect_texts(page, total="6")
    console.clear()


def test_a_deleted_network_is_named_and_shown_again_if_it_returns(page, visit, http, three, console):
    path = visit(three, name="short-lived")
    http.delete(path)
    hurry_until(page, shows(page, "#gone-reason", "The network short-lived has been deleted"))
    http.put(path, json=three)
    hurry_until(page, shows(page, "#facts", "3 stations"))
    console.clear()


def test_a_job_shows_its_progress_and_can_be_cancelled_or_fail(page, visit, three):
    job = {"id": "1", "status": "running", "progress": 0.25}

    def answer(route):
        if route.request.method == "DELETE":
            job["status"] = "cancelled"
        route.fulfill(json=job)

    visit(three)
    page.route(re.compile("/compare$|/jobs/1$"), answer)
    page.click("#compare")
    expect_texts(page, job_status="Solving: 25%")
    page.click("#cancel")
    expect_texts(page, job_note="The comparison was cancelled.")
    job |= {"status": "failed", "error": "a worker died"}
    page.click("#compare")
    expect_texts(page, job_note="The comparison failed: a worker died.")


def test_a_slow_reply_is_not_asked_for_twice_nor_shown_under_another_content(page, visit, http, three):
    path = visit(three, "other", contents=[{"id": "slow"}, {"id": "other"}])
    http.post(f"{path}/requests", json={"station": "a", "content": "slow"})
    held = []
    page.route(re.compile("/contents/slow$|/requests$"), lambda route: held.append(route))
    page.locator("#contents").select_option("slow")
    expect(page.locator(".gauge")).to_have_text(["…"] * 3)
    hurry_until(page, shows(page, "#total", "6"))
    page.clock.fast_forward(5000)
    ask(page, 0)
    wait_until(lambda: page.title() and len(held) > 1)
    assert [route.request.method for route in held] == ["GET", "POST"]

    page.locator("#contents").select_option("other")
    for route in held:
        route.continue_()
    expect_texts(page, total="16")
    expect(page.locator(".gauge")).to_have_text(["0 / 14", "0 / 9", "0 / 10"])
    expect(page.locator("#answer")).to_contain_text("Click a station")


def test_a_slow_network_is_not_shown_under_another(page, visit, three):
    slow = visit(three, name="slow")
    visit({"stations": three["stations"][:1]}, name="quick")
    held = []
    page.route(f"**{slow}", lambda route: held.append(route))
    page.locator("#networks").select_option("slow")
    expect(page.locator("#loading")).to_be_visible()
    wait_until(lambda: page.title() and held)
    with page.expect_event("requestfailed"):
        page.locator("#networks").select_option("quick")
    held[0].continue_()
    expect(page.locator(".station")).to_have_count(1)


def test_opening_asks_once_and_a_hidden_tab_not_at_all(page, visit, http, three):
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    path = visit(three)
    expect_texts(page, total="0")
    assert sum("by=content" in url for url in urls) == 1  # the dearest call
    hide = """hidden => {
        Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    page.evaluate(hide, True)
    page.evaluate("() => { const real = fetch; window.calls = 0; fetch = (...a) => (calls++, real(...a)); }")
    http.post(f"{path}/requests", json={"station": "a", "content": "video"})
    page.clock.fast_forward(40_000)
    assert page.evaluate("calls") == 0
    page.evaluate(hide, False)
    expect_texts(page, total="6")


def test_the_api_page_needs_no_other_host(page, url):
    elsewhere = []
    page.route(lambda address: not address.startswith(url), lambda route: elsewhere.append(route.abort()))
    page.goto(f"{url}/docs")
    expect(page.get_by_text("/v1/networks/{name}/requests/batch")).to_be_visible()
    assert elsewhere == []


def test_a_network_that_cannot_be_read_does_not_hide_the_others(page, visit, three, console):
    damaged = visit(three, name="damaged")
    visit(three, name="sound")
    page.route(f"**{damaged}", lambda route: route.fulfill(status=503, json={"detail": "its log is lost"}))
    page.locator("#networks").select_option("damaged")
    page.reload()
    expect(page.locator("#trouble")).to_contain_text("503: its log is lost")
    page.locator("#networks").select_option("sound")
    expect(page.locator(".station")).to_have_count(3)
    console.clear()
