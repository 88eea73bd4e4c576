"""The numbers and sentences on the board. The example network is a --1-- b --2-- c, in rows 0, 1 and 2."""

import json
import re

import pytest
from playwright.sync_api import expect

from mme.online.policies.registry import KERNELS
from tests.dashboard.pages import ask, expect_texts, hurry_until, overflows, shows

MARKUP = "<img src=x onerror=alert(1)>"


def test_the_worked_example_from_the_first_miss_to_the_comparison(page, visit, three):
    visit(three, "other")
    page.get_by_label("Any content id").fill(MARKUP)
    page.keyboard.press("Enter")
    gauges, answer = page.locator(".gauge"), page.locator("#answer")

    ask(page, 0)
    expect(answer).to_contain_text(f"Station a fetches {MARKUP} from the origin, for 6 in attrition. No copy")
    expect(gauges).to_have_text(["6 / 14", "5 / 9", "3 / 10"])
    bar, filled = (
        page.locator(part).nth(2).bounding_box()["width"] for part in (".station .bar", ".station i")
    )
    assert filled / bar == pytest.approx(0.3, abs=0.01)
    ask(page, 2)
    expect(gauges).to_have_text(["9 / 14", "9 / 9", "9 / 10"])
    ask(page, 0)
    expect(answer).to_have_text(
        f"Copy ordered at station b. Its potential exceeded its price. Caching {MARKUP} there costs 9, "
        "and it fills from the origin. Station a fetches it from b, for 1 in attrition."
    )
    expect(gauges).to_have_text(["2 / 14", "holds a copy", "2 / 10"])
    ask(page, 2, 2, 2, 2, 2)
    expect(answer).to_contain_text("and it fills from b. It now serves itself.")
    ask(page, 2, 1)
    expect(answer).to_contain_text(f"Station b already holds {MARKUP}.")

    expect_texts(page, total="40", parts="caching 19 + attrition 21", requests="10")
    expect_texts(page, share_local="30%", share_neighbour="50%", share_origin="20%")
    expect(page.locator("#providers td")).to_have_text(["default", "10", "19", "21", "40"])
    expect(page.locator(".route")).to_have_text(
        ["from b · 2 requests", "serves itself · 1 request", "serves itself · 7 requests"]
    )

    page.get_by_role("button", name="Compare").click()
    expect(page.locator(".plan h3")).to_have_text(["Online", "Optimum", "Non-collaborative"])
    expect(page.locator(".plan .figure")).to_have_text(["40", "18", "28"])
    expect_texts(
        page,
        verdict="Online paid 2.22× the optimum. It paid 42.9% more than the best plan without collaboration. "
        "The guarantee is at most 15.84× the optimum.",
        holders=f"{MARKUP} is held at b and c. The optimum keeps it at c.",
    )
    expect(page.locator(".station.optimal .name")).to_have_text(["c"])
    expect(page.locator("main img:visible")).to_have_count(0)
    ask(page, 0)
    expect(page.locator("#basis")).to_contain_text("first 10 requests. 1 more came since")


def test_a_content_has_its_own_prices_weight_and_size(page, visit, three):
    terms = {"id": "video", "size": 10, "attrition_weight": 0.5, "caching_costs": {"a": None, "c": 4.25}}
    visit(three, contents=[terms])
    ask(page, 0)
    expect(page.locator(".gauge")).to_have_text(["cannot cache", "2.50 / 9", "1.50 / 4.25"])
    expect_texts(page, terms="video · size 10 · attrition weight 0.5 1 request · 0 holders · cost 30")


def test_ids_are_text_whatever_they_hold(page, visit, http):
    ids = ["__proto__", "constructor", MARKUP, "a/b?c#d%2F", "w" * 4000]
    network = {"stations": [{"id": name, "caching_cost": 5, "origin_cost": 2} for name in ids]}
    path = visit(
        network, ids[0], contents=[{"id": name, "provider": name} for name in ids], name="&".join(ids[:4])
    )
    page.set_viewport_size({"width": 320, "height": 700})
    for row, name in enumerate(ids):
        page.locator("#contents").select_option(value=name)
        ask(page, row)
        expect(page.locator(".gauge")).to_have_text([f"{2 * (other == name)} / 5" for other in ids])
        assert not overflows(page)
    expect(page.locator(".name")).to_have_text(
        [*ids[:2], re.compile("^<img src=x…"), ids[3], re.compile("^w+…w+$")]
    )
    demand = {row["id"]: row["demand"] for row in http.get(f"{path}/contents").json()["contents"]}
    assert demand == {name: {name: 1} for name in ids}


def test_a_policy_is_explained_in_the_apis_words(page, visit, three):
    visit(three | {"policy": "everywhere"})
    ask(page, 0)
    expect(page.locator("#answer")).to_contain_text("Copy ordered at station a. Caching video there costs 14")
    expect(page.locator("#rule")).to_contain_text(KERNELS["everywhere"].summary)
    page.click("#compare")
    expect(page.locator("#verdict")).to_contain_text("No guarantee applies here to the policy everywhere.")


def test_the_board_follows_what_others_change(page, visit, http, three):
    path = visit(three)
    http.post(f"{path}/requests", json={"station": "a", "content": "video"})
    http.put(f"{path}/stations/c/status", json={"status": "down"})
    hurry_until(page, shows(page, "#down-count", "1 down"))
    expect(page.locator(".station.down .name")).to_have_text(["c"])

    three["stations"][0]["caching_cost"] = 99
    http.put(path, json=three, headers={"If-Match": "*"}).raise_for_status()
    hurry_until(page, shows(page, ".gauge", "6 / 99"))
    page.click("#compare")
    expect(page.locator("#verdict")).to_contain_text("No guarantee applies, after a failure")


def test_a_closed_period_takes_its_comparison_with_it(page, visit, http, three):
    path = visit(three, contents=[{"id": "video", "provider": "acme"}])
    ask(page, 0)
    expect_texts(page, total="6")
    page.click("#compare")
    expect_texts(page, holders="video is held at no station. The optimum keeps it at no station.")
    http.post(f"{path}/periods")
    hurry_until(page, shows(page, "#period", "2"))
    expect_texts(page, total="0", share_origin="–", bill_note="Nothing has been billed yet.")
    expect(page.locator("#result")).to_be_hidden()


def test_the_map_takes_the_pointer_and_the_keyboard(page, visit, three):
    for x, station in enumerate(three["stations"]):
        station |= {"x": x, "y": 0}
    visit(three)
    size = page.locator("#map").bounding_box()
    page.click("#map", position={"x": size["width"] / 2, "y": size["height"] / 2 + 16})
    expect(page.locator("#answer")).to_contain_text("Station b fetches")
    page.keyboard.press("ArrowRight")
    expect_texts(page, tip="c · 4 / 10 from the origin · 0 requests")
    for key in ("+", "+", "ArrowLeft", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#answer")).to_contain_text("Station a fetches")


def test_a_city_fits_a_narrow_window_and_any_station_can_be_found(page, visit, data):
    page.set_viewport_size({"width": 360, "height": 740})
    visit(json.loads((data / "networks" / "melbourne-metro.json").read_text()))
    expect(page.locator("#unlisted")).to_contain_text("40 of 1,464")
    page.get_by_label("Find a station").fill("146")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("Station 146 fetches video from the origin, for 50 in")
    expect(page.locator(".station:focus .gauge")).to_have_text("50 / 200")
    assert not overflows(page)


def test_large_amounts_are_shortened_and_never_clipped(page, visit, http, three):
    terms = [{"id": "video", "size": 3_278_456_789.5, "provider": "a provider with a very long name indeed"}]
    path = visit(three, contents=[*terms, {"id": "clip", "size": 294.031, "provider": "small"}])
    http.post(
        f"{path}/requests/batch", json={"station": [*"aacacccccc"], "content": ["video"] + ["clip"] * 9}
    )
    hurry_until(page, shows(page, "#total", "19.67B"))
    expect(page.locator("#providers .total span").last).to_have_attribute("title", "19,670,740,737")
    for width in 1366, 320:
        page.set_viewport_size({"width": width, "height": 768})
        assert page.locator(".bill .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
        assert not overflows(page)


def test_the_map_shows_how_full_each_disk_is(page, visit, http, three):
    for x, station in enumerate(three["stations"]):
        station |= {"x": x, "y": 0, "capacity": 4000}
    path = visit(
        three | {"measured": True}, contents=[{"id": "video", "size": 1000}, {"id": "film", "size": 3000}]
    )
    colour = "getComputedStyle(document.body).getPropertyValue('--disk').slice(1)"
    painted = f"""canvas => {{
        const [r, g, b] = {colour}.match(/../g).map(hex => parseInt(hex, 16));
        const {{data}} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const matches = (red, i) => i % 4 == 0 && red == r && data[i + 1] == g && data[i + 2] == b;
        return data.filter(matches).length;
    }}"""
    assert page.locator("#map").evaluate(painted) < 20
    http.post(f"{path}/preheat", json={"station": ["b"], "content": ["film"]}).raise_for_status()
    hurry_until(page, lambda: page.locator("#map").evaluate(painted) > 500)
    size = page.locator("#map").bounding_box()
    page.hover("#map", position={"x": size["width"] / 2, "y": size["height"] / 2 + 16})
    expect(page.locator("#tip")).to_contain_text("disk 75% of 4 kB")
    page.locator("#levels").select_option("potential")
    expect(page.locator("#disk-key")).to_be_hidden()
    hurry_until(page, lambda: page.locator("#map").evaluate(painted) < 20)
