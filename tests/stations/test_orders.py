"""Disks follow the controller through purges, restarts, wipes and changes of topology."""

import shutil
import threading

import httpx
import pytest

from tests.stations.rig import NETWORK, body
from tests.waiting import wait_until


def without_long_polls(rig):
    """A way to the controller on which no order arrives unless the station asks for it."""
    never = threading.Event()
    rig.callback(never.set)
    return rig.peer(lambda asked: never.wait(60) if "wait=" in asked.path else asked.relay(rig.url)).url


def test_a_running_station_follows_every_change(rig):
    def refill():
        assert [rig.get("a", content).content for content in "xy"] == [body(c, rig.edition) for c in "xy"]
        rig.await_disk("a", "x", "y")
        rig.edition += 1

    rig.start("a")
    refill()
    rig.client.purge(rig.name, "x")
    rig.await_disk("a", "y")
    rig.client.close_period(rig.name)
    rig.await_disk("a")
    refill()
    rig.client.set_status(rig.name, "a", "up", wiped=True)
    rig.await_disk("a")
    refill()
    rig.change({"stations": NETWORK["stations"][1:]})
    rig.await_disk("a")
    assert rig.get("a", "x").headers["Cache-Status"] == '"a"; fwd=bypass; detail=origin'
    rig.change(NETWORK)
    wait_until(lambda: rig.state("a")["ready"])
    refill()
    rig.client.delete_network(rig.name)
    rig.client.put_network(rig.name, NETWORK)
    rig.await_disk("a")


def test_a_purge_in_the_middle_of_a_fill_leaves_nothing_and_the_user_is_served(rig):
    def stall(asked):
        del rig.origin.scripts["/base/x"]
        asked.start(len(body("x")))
        asked.wfile.write(body("x")[:1000])
        asked.rfile.read(1)  # until the station hangs up

    rig.start("a")
    rig.origin.scripts["/base/x"] = stall
    with rig.http.stream("GET", rig.link("a", "x")) as reply:
        chunks = reply.iter_bytes()
        first = next(chunks)
        rig.client.purge(rig.name, "x")
        assert first + b"".join(chunks) == body("x")
    rig.await_disk("a")


def test_a_holder_that_has_not_seen_its_orders_reads_them_when_it_is_asked(rig):
    rig.start("abd", url=without_long_polls(rig))
    reply = rig.get("d", "x")  # the copy goes to a, which never asked
    assert (reply.content, reply.headers["Cache-Status"].endswith("detail=neighbour")) == (body("x"), True)
    rig.await_disk("a", "x")
    assert rig.origin.asked("/base/x") == 1

    # Nor does it hand on a purged copy to a station that would keep it.
    rig.edition = 1
    rig.client.purge(rig.name, "x")
    assert (rig.buy("a", "x"), rig.buy("b", "x")) == ("origin", "a")
    assert rig.get("b", "x").content == body("x", 1)
    assert rig.origin.asked("/base/x") == 2


def test_a_restarted_station_keeps_its_copies_but_none_that_were_purged_meanwhile(rig):
    rig.buy("a", "kept")  # before it ever ran: an empty disk is then no wiped one
    host = rig.start("a")
    for content in ("gone", "changed"):
        rig.get("a", content)
    rig.await_disk("a", "kept", "gone", "changed")
    assert rig.client.content(rig.name, "kept")["holders"] == ["a"]
    host.kill()

    rig.edition = 1
    for content in ("gone", "changed"):
        rig.client.purge(rig.name, content)
    for content in ("changed", "new"):
        rig.buy("a", content)
    rig.path("a", "kept").with_suffix(".left.part").write_bytes(b"by a crash")
    proxy = rig.peer(lambda asked: asked.hang_up())
    host = rig.start("a", url=proxy.url)
    assert rig.get("a", "changed").content == body("changed", 1)
    assert rig.http.get(f"{host.url}/readyz").status_code == 503
    assert rig.http.get(rig.link("a", "changed", "copies")).status_code == 503

    proxy.default = lambda asked: asked.relay(rig.url)
    wait_until(lambda: rig.http.get(f"{host.url}/readyz").status_code == 200)
    rig.await_disk("a", "kept", "changed", "new")
    assert [rig.get("a", c).content for c in ("kept", "changed")] == [body("kept", 0), body("changed", 1)]
    assert rig.origin.asked("/base/kept") == 1

    # Two periods later the feed no longer tells what was purged, so nothing old is kept.
    rig.stop(host)
    rig.edition = 2
    for _ in range(2):
        rig.client.close_period(rig.name)
    rig.buy("a", "kept")
    host = rig.start("a")
    assert rig.get("a", "kept").content == body("kept", 2)
    rig.await_disk("a", "kept")

    host.kill()
    shutil.rmtree(rig.cache)
    rig.start("a")
    assert rig.client.content(rig.name, "kept")["holders"] == []


@pytest.mark.parametrize("ring", ["ab", "acb"])
def test_stations_that_are_to_fill_from_each_other_do_not_wait_for_ever(rig, ring):
    host = rig.start(ring)
    rig.stop(host)
    rig.buy(ring[0], "x")
    for source, station in zip(ring, ring[1:] + ring[0], strict=True):
        if station == ring[0]:
            rig.client.set_status(rig.name, station, "up", wiped=True)
        assert rig.buy(station, "x") == source
        rig.client.set_status(rig.name, source, "down")
    # The stations' time-out is longer than the wait here.
    rig.start(ring, "--port", str(httpx.URL(host.url).port))
    for station in ring:
        rig.await_disk(station, "x")
        assert rig.get(station, "x").content == body("x")
    assert rig.origin.asked("/base/x") == 1


def test_users_are_served_while_the_controller_or_a_neighbour_is_silent(rig):
    never = threading.Event()
    rig.callback(never.set)
    proxy, neighbour = rig.peer(lambda asked: asked.relay(rig.url)), rig.peer(lambda _: never.wait(60))
    rig.start("a", "--timeout", "0.5", url=proxy.url)
    rig.buy("a", "own")
    rig.await_disk("a", "own")
    rig.client.heartbeat(rig.name, "c", address=neighbour.url)
    rig.buy("c", "theirs")
    assert rig.get("a", "theirs").content == body("theirs")

    proxy.default = neighbour.default
    assert rig.get("a", "own").headers["Cache-Status"] == '"a"; hit'
    asked = []
    for content in ("first", "second"):
        reply = rig.get("a", content)
        assert (reply.content, reply.headers["Cache-Status"]) == (
            body(content),
            '"a"; fwd=bypass; detail=origin',
        )
        asked.append(sum("/requests" in path for path, _ in proxy.seen))
    assert asked[0] == asked[1]  # the second user did not wait again
