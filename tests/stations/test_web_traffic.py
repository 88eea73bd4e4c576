"""Ordinary web traffic through both kinds of station. `a` gets the first copy, and `b` and `d` read it."""

import gzip
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from mme_client import NotFoundError
from tests.stations.rig import body
from tests.waiting import wait_until

LONG_AGO = "Mon, 01 Jan 2024 00:00:00 GMT"


@pytest.fixture(scope="module")
def rig(running):
    return running


def hold(rig, target, content=None, **headers):
    """Have `a` hold a copy."""
    rig.ask("a", target, **headers)
    rig.await_copy("a", content or target)


def own_status(reply):
    return reply.headers["Cache-Status"].rpartition(", ")[2]


@pytest.mark.parametrize(
    "headers",
    [
        {"Cache_Control": "private, max-age=60"},
        {"Cache_Control": "max-age=60", "cache_control": "No-Store"},
        {"Cache_Control": "max-age=60", "Set_Cookie": "session=1"},
        {"Cache_Control": "max-age=60", "Vary": "Cookie"},
        {"Cache_Control": "max-age=60", "Vary": "*"},
    ],
    ids=["private", "no-store", "set-cookie", "vary-cookie", "vary-star"],
)
def test_a_personal_response_reaches_nobody_else(rig, request, headers):
    target = f"personal-{request.node.callspec.id}"
    rig.origin.scripts[f"/base/{target}"] = lambda asked: asked.reply(
        str(asked.headers["User"]).encode(), **headers
    )
    users = [(station, f"user {number}") for number, station in enumerate("dabd" * 3)]
    with ThreadPoolExecutor(4) as crowd:
        replies = list(crowd.map(lambda each: rig.ask(each[0], target, User=each[1]), users))
    assert [reply.text for reply in replies] == [user for _, user in users]
    assert all(("Set-Cookie" in reply.headers) == ("Set_Cookie" in headers) for reply in replies)
    wait_until(lambda: rig.holders(target) == [])
    assert not rig.path("a", target).exists()


def test_a_request_with_authorization_goes_to_the_origin_even_past_a_copy(rig):
    def answer(asked):
        if user := asked.headers["Authorization"]:
            asked.reply(user.encode(), Cache_Control="max-age=60")
        else:
            asked.reply(b"for all", Cache_Control="max-age=60")

    rig.origin.scripts["/base/account"] = answer
    assert rig.ask("a", "account", Authorization="Basic one").text == "Basic one"
    hold(rig, "account")
    for station in "ab":
        assert rig.ask(station, "account", Authorization="Basic two").text == "Basic two"
        assert rig.ask(station, "account").text == "for all"


def test_a_page_for_a_cookie_that_says_nothing_of_caching_is_not_kept(rig):
    rig.origin.scripts["/base/home"] = lambda asked: asked.reply(f"for {asked.headers['Cookie']}".encode())
    assert rig.ask("a", "home", Cookie="id=1").text == "for id=1"
    assert [rig.ask(station, "home").text for station in "ab"] == ["for None"] * 2


def test_a_401_is_passed_on(rig):
    rig.publish("locked", b"who?", 401, WWW_Authenticate='Basic realm="x"')
    for station in "ab":
        reply = rig.ask(station, "locked")
        assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, 'Basic realm="x"')


def test_one_users_403_costs_no_copy_and_everybodys_does(rig):
    rig.origin.scripts["/base/guarded"] = lambda asked: asked.reply(b"", 403 if asked.headers["Odd"] else 200)
    hold(rig, "guarded")
    assert rig.ask("a", "guarded", Odd="yes", Cache_Control="no-cache").status_code == 403
    assert own_status(rig.ask("a", "guarded")) == '"a"; hit'
    rig.publish("forbidden", b"", 403)
    assert rig.ask("a", "forbidden").status_code == 403
    wait_until(lambda: rig.holders("forbidden") == [])


def test_a_stale_copy_is_replaced_at_no_new_caching_cost(rig):
    rig.publish("live.m3u8", b"first", Cache_Control="max-age=1")
    hold(rig, "live.m3u8")
    fetched = time.monotonic()
    rig.publish("live.m3u8", b"second", Cache_Control="max-age=1")
    for station in "ad":
        # Every request that starts after the lifetime must get the new playlist.
        wait_until(lambda: time.monotonic() > fetched + 1)
        assert rig.ask(station, "live.m3u8").text == "second"
    assert rig.client.content(rig.name, "live.m3u8")["caching"] == 5


@pytest.mark.parametrize("size", [10, 2_000_000])
def test_revalidation_moves_no_bytes_and_renews_the_copy(rig, size):
    target, whole = f"tagged-{size}", body("tagged", size=size)
    rig.publish(target, whole, ETag='"1"', Cache_Control="max-age=100", Age="99")
    hold(rig, target)
    rig.publish(target, b"never sent", ETag='"1"', Cache_Control="max-age=100")
    reply = wait_until(lambda: (reply := rig.ask("a", target)) and len(rig.fetches(target)) > 1 and reply)
    assert (reply.content, own_status(reply)) == (
        whole,
        '"a"; fwd=stale; fwd-status=304; stored; detail=origin',
    )
    for station in "ab":
        reply = rig.ask(station, target)
        assert (reply.content, reply.headers["Cache-Status"][:8]) == (whole, '"a"; hit')
    assert [headers.get("If-None-Match") for headers in rig.fetches(target)] == [None, '"1"']


def test_no_cache_is_checked_every_time_and_a_304_updates_the_headers(rig):
    for edition, station in enumerate("aaba"):
        rig.publish("checked", b"text", ETag='"1"', Cache_Control="no-cache", Edition=edition)
        reply = rig.ask(station, "checked")
        assert (reply.text, reply.headers["Edition"]) == ("text", str(edition))
    assert [headers.get("If-None-Match") for headers in rig.fetches("checked")] == [None] + ['"1"'] * 3


def test_a_user_who_asks_for_a_fresh_index_gets_one(rig):
    """pip sends `max-age=0` for an index, which often says nothing of its own freshness."""
    rig.publish("simple/pkg/", b"1.0")
    hold(rig, "simple/pkg/")
    for version, station in (("1.1", "a"), ("1.2", "b")):
        rig.publish("simple/pkg/", version.encode())
        assert rig.ask(station, "simple/pkg/").text != version
        assert rig.ask(station, "simple/pkg/", Cache_Control="max-age=0").text == version
        rig.await_copy("a", "simple/pkg/")
        wait_until(lambda: rig.ask("a", "simple/pkg/").text == version)  # noqa: B023


def test_a_copy_keeps_its_age_from_station_to_station(rig):
    rig.publish("aged", b"old", Cache_Control="max-age=1000", Age="500")
    hold(rig, "aged")
    assert rig.buy("b", "aged") == "a"
    rig.await_copy("b", "aged")
    assert 500 <= int(rig.ask("b", "aged").headers["Age"]) < 560
    assert len(rig.fetches("aged")) == 1
    # It is as good as stale for a user who wants 600 more seconds from it.
    rig.ask("b", "aged", Cache_Control="min-fresh=600")
    assert len(rig.fetches("aged")) == 2


def test_a_stale_copy_stands_in_for_an_origin_that_is_away_unless_it_must_not(rig):
    for target, extra, status in (("lenient", "", 200), ("strict", ", must-revalidate", 502)):
        rig.publish(target, b"old", ETag='"1"', Cache_Control=f"max-age=5{extra}", Age="5")
        hold(rig, target)
        rig.origin.scripts[f"/base/{target}"] = lambda asked: asked.hang_up()
        assert rig.ask("a", target).status_code == status


def test_a_query_reaches_the_origin_byte_for_byte(rig):
    queries = ["v=3", "v=4", "a=%2f", "a=%2F", "a=/", "a=b+c", "a=b%20c", "a=%ff&&?", "up=../x"]
    targets = [f"s.css?{query}" for query in queries] + ["s.css%3Fv%3D3", "s.css"]
    for target in targets:
        rig.publish(target, target.encode())
    for station in "dab":
        assert [rig.ask(station, target).text for target in targets] == targets
    for query in queries:
        assert (rig.holders(f"s.css?{query}"), len(rig.fetches(f"s.css?{query}"))) == (["a"], 1)
    rig.client.purge(rig.name, "s.css?v=3")
    wait_until(lambda: not rig.path("a", "s.css?v=3").exists())


@pytest.mark.parametrize("cache_control", ["no-cache", "max-age=60"])
def test_a_redirect_is_passed_on_and_keeps_the_user_at_the_station(rig, cache_control):
    elsewhere = "http://127.0.0.1:9/base/x"
    places = {
        "/base/hls/index.m3u8?a=%20": "{}/hls/index.m3u8?a=%20",
        f"{rig.origin.url}/base/hls/": "{}/hls/",
        "hls/index.m3u8": "hls/index.m3u8",
        "/base2/x": "/base2/x",
        elsewhere: elsewhere,
    }
    for number, (location, shown) in enumerate(places.items()):
        target = f"latest-{cache_control}-{number}"
        rig.publish(target, b"", 302, Location=location, Cache_Control=cache_control)
        for station in "aba":
            reply = rig.ask(station, target)
            expected = shown.format(f"/stations/{station}/contents")
            assert (reply.status_code, reply.headers["Location"]) == (302, expected)


@pytest.mark.parametrize(
    ("conditions", "status"),
    [
        ({"If_None_Match": '"0", W/"1"'}, 304),
        ({"If_None_Match": "*"}, 304),
        ({"If_None_Match": '"0"', "If_Modified_Since": LONG_AGO}, 200),
        ({"If_Modified_Since": LONG_AGO}, 304),
        ({"If_Modified_Since": "Sun, 31 Dec 2023 00:00:00 GMT"}, 200),
        ({"If_Match": '"1"', "Range": "bytes=1-"}, 206),
        ({"If_Match": 'W/"1"'}, 412),
        ({"If_Match": '"0"', "If_None_Match": '"1"'}, 412),
        ({"If_Unmodified_Since": "Sun, 31 Dec 2023 00:00:00 GMT"}, 412),
    ],
)
def test_conditions_are_answered_from_the_copy(rig, conditions, status):
    rig.publish("conditional", b"text", ETag='"1"', Last_Modified=LONG_AGO, Cache_Control="max-age=600")
    hold(rig, "conditional")
    assert [rig.ask(station, "conditional", **conditions).status_code for station in "ad"] == [status] * 2
    assert len(rig.fetches("conditional")) == 1


def test_cors_and_other_variants_are_kept_apart(rig):
    def answer(asked):
        allowed = asked.headers["Origin"] or "nobody"
        asked.reply(b"font", Access_Control_Allow_Origin=allowed, Vary="Origin", Cache_Control="max-age=60")

    rig.origin.scripts["/base/font"] = answer
    sites = [f"https://{number}.example" for number in range(6)]
    for site in sites[:2] * 2 + sites:
        for station in "ad":
            assert rig.ask(station, "font", Origin=site).headers["Access-Control-Allow-Origin"] == site
    assert len(rig.fetches("font")) == len(sites)
    preflight = rig.ask("a", "font", "OPTIONS", Origin=sites[0], Access_Control_Request_Method="PUT")
    assert preflight.headers["Access-Control-Allow-Origin"] == sites[0]
    assert rig.holders("font") == ["a"]


def test_gzip_reaches_only_those_who_accept_it(rig):
    def answer(asked):
        if "gzip" in asked.headers["Accept-Encoding"]:
            asked.reply(gzip.compress(b"style" * 99), Content_Encoding="gzip", Vary="Accept-Encoding")
        else:
            asked.reply(b"style" * 99, Vary="Accept-Encoding")

    rig.origin.scripts["/base/zipped"] = answer
    for accepted, takes_gzip in [
        ("gzip, br", True),
        ("identity", False),
        ("gzip;q=0", False),
        ("gzip", True),
    ]:
        for station in "ad":
            reply = rig.ask(station, "zipped", Accept_Encoding=accepted)
            assert reply.content == b"style" * 99
            assert ("Content-Encoding" in reply.headers) == (takes_gzip and rig.kind == "run")
    assert len(rig.fetches("zipped")) == (2 if rig.kind == "run" else 1)


def test_a_404_is_fetched_once_for_each_user_and_keeps_no_copy(rig):
    rig.publish("missing", b"no such page", 404)
    replies = [rig.ask("a", "missing") for _ in range(20)]
    assert {(reply.status_code, reply.text) for reply in replies} == {(404, "no such page")}
    assert len(rig.fetches("missing")) == 20
    wait_until(lambda: rig.holders("missing") == [])
    assert rig.client.content(rig.name, "missing")["caching"] == 5  # The first request could not know.

    # Once the page exists, it is cached again.
    rig.publish("missing", b"now")
    wait_until(lambda: own_status(rig.ask("a", "missing")) == '"a"; hit')


def test_other_methods_pass_unbilled_and_invalidate_everywhere(rig):
    state = {"text": b"first"}

    def answer(asked):
        if asked.command == "PUT" and asked.body != b"refused":
            state["text"] = asked.body
        asked.reply(state["text"], 403 if asked.body == b"refused" else 200, Cache_Control="max-age=600")

    rig.origin.scripts["/base/note"] = answer
    hold(rig, "note")
    assert rig.ask("d", "note", "PUT", b"refused").status_code == 403
    assert rig.holders("note") == ["a"]
    large = body("note", size=3_000_000)
    assert rig.ask("d", "note", "PUT", large).content == large
    assert (rig.holders("note"), rig.demand("note")) == ([], {"a": 1})
    assert [rig.ask(station, "note").content for station in "dab"] == [large] * 3


def test_a_request_that_wants_no_fetch_gets_none(rig):
    assert rig.ask("a", "uncached", Cache_Control="only-if-cached").status_code == 504
    assert rig.fetches("uncached") == []
    with pytest.raises(NotFoundError):
        rig.demand("uncached")


def test_an_origin_cannot_command_nginx(rig):
    rig.publish("bossy", b"mine", X_Accel_Redirect="/stations/a/contents/other", X_Accel_Expires="@1")
    rig.client.register(rig.name, [{"id": "bossy-dear", "caching_costs": dict.fromkeys("abc")}])
    rig.origin.scripts["/base/bossy-dear"] = rig.origin.scripts["/base/bossy"]
    assert [rig.ask(s, target).text for target in ("bossy", "bossy-dear") for s in "aab"] == ["mine"] * 6


def test_users_who_stop_reading_are_cut_off_and_a_slow_one_is_not(rig):
    whole = body("stalled", size=12_000_000)
    rig.publish("stalled", whole)
    hold(rig, "stalled")

    def connect(station):
        user = rig.enter_context(socket.socket())
        user.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        user.connect(("127.0.0.1", httpx.URL(rig.hosts[station].url).port))
        user.sendall(f"GET /stations/{station}/contents/stalled HTTP/1.0\r\n\r\n".encode())
        return user

    stalled = [connect(station) for station in "ad" * 3]
    slow = connect("a")

    def all_cut_off():
        if rig.kind == "run":  # nginx sees progress only in steps of megabytes.
            assert slow.recv(4096)
        stalled[:] = [user for user in stalled if not user.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)]
        return not stalled

    wait_until(all_cut_off, 20)
    if rig.kind == "run":
        assert not slow.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    slow.close()
