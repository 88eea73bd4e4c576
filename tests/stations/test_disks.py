"""Real disks: measured sizes, eviction, renewal, a disk that fills up, and one from the first release."""

import json
import os
import resource
import subprocess
import time

import pytest

from mme_client import calls
from mme_station.storage.folder import digest
from tests.stations.rig import SLOW_KINDS, Rig, body, files, shelf
from tests.waiting import wait_until

MB = 10**6


def test_sizes_are_measured_and_nothing_is_bought_that_cannot_be_cached(rig):
    def in_chunks(asked):
        asked.start(None)
        for part in (b"x" * 700, b"y" * 77, b""):
            asked.chunk(part)

    def size(content):
        return rig.client.content(rig.name, content)["size"]

    rig.recreate(measured=True)
    rig.start("ad")
    rig.origin.scripts["/base/chunked"] = in_chunks
    rig.publish("ranged", b"ab", 206, Content_Range="bytes 0-1/5000")
    rig.publish("missing", b"no", 404)
    rig.publish("secret", b"mine", Cache_Control="max-age=60", cache_control="private")
    for _ in range(20):
        assert (rig.ask("d", "missing").status_code, rig.ask("d", "secret").text) == (404, "mine")
    rig.ask("d", "ranged", Range="bytes=0-1")
    sizes = {"ranged": 5000, "plain": 300_000, "chunked": 777}
    rig.ask("d", "plain")
    wait_until(lambda: rig.ask("d", "chunked") and size("chunked") != 1, 20)
    wait_until(lambda: {content: size(content) for content in sizes} == sizes, 20)
    assert [rig.client.content(rig.name, c)["caching"] for c in ("missing", "secret", "plain")] == [0] * 3
    assert (len(rig.fetches("missing")), len(rig.fetches("secret"))) == (20, 20)
    rig.ask("d", "plain")
    rig.await_copy("a", "plain")
    assert rig.client.content(rig.name, "plain")["caching"] == 5 * 300_000


def test_victims_go_before_the_fill_and_their_readers_finish(rig):
    contents = {name: body(name, size=12 * MB) for name in ("old", "new")}
    on_disk_at_fill = []

    def new(asked):
        on_disk_at_fill.append(rig.path("a", "old").exists())
        asked.reply(contents["new"])

    rig.recreate(capacity=20 * MB, policy="lru")
    rig.client.register(rig.name, [{"id": name, "size": 12 * MB} for name in contents])
    rig.start("a")
    rig.publish("old", contents["old"])
    rig.origin.scripts["/base/new"] = new
    rig.get("a", "old")
    rig.await_copy("a", "old")
    with rig.http.stream("GET", rig.link("a", "old")) as reading:
        chunks = reading.iter_bytes()
        first = next(chunks)
        assert rig.get("a", "new").content == contents["new"]
        rig.await_disk("a", "new")
        assert first + b"".join(chunks) == contents["old"]
    assert (on_disk_at_fill, len(rig.fetches("old"))) == ([False], 1)


def test_hits_carry_their_time_and_so_steer_eviction(rig):
    rig.recreate(capacity=2, policy="lru")
    proxy = rig.peer(lambda asked: asked.relay(rig.url))
    reports = []
    route = next(calls.report_hits(rig.name, [], [], [])).target
    proxy.scripts[route] = lambda asked: (reports.append(json.loads(asked.body)), asked.relay(rig.url))
    rig.start("a", url=proxy.url)
    for content in "xy":
        rig.get("a", content)
    rig.await_disk("a", "x", "y")
    before = time.time()
    rig.get("a", "x")
    wait_until(lambda: rig.demand("x") == {"a": 2})
    assert before <= reports[0]["time"][0] <= time.time()
    rig.get("a", "z")
    rig.await_disk("a", "x", "z")


def test_renewed_copies_move_no_bytes_even_at_a_station_that_was_away(rig):
    def period(*used):
        for content in used:
            rig.client.report_hits(rig.name, ["a"], [content], [50])
        rig.client.close_period(rig.name)

    rig.recreate(renew=True, period_seconds=86_400)
    host = rig.start("a")
    for content in ("kept", "cold", "later cold", "purged"):
        rig.get("a", content)
    rig.await_disk("a", "kept", "cold", "later cold", "purged")
    for _ in range(4):
        period("kept", "later cold", "purged")
        rig.await_disk("a", "kept", "later cold", "purged")
    rig.stop(host)
    period("kept", "later cold", "purged")
    host = rig.start("a")
    assert rig.get("a", "kept").headers["Cache-Status"] == '"a"; hit'
    assert len(rig.fetches("kept")) == 1

    rig.stop(host)
    rig.edition = 1
    rig.client.purge(rig.name, "purged")
    for content in ("purged", "new"):
        rig.buy("a", content)
    for _ in range(4):
        period("kept", "purged", "new")
    rig.start("a")
    rig.await_disk("a", "kept", "purged", "new")
    assert [rig.get("a", content).content for content in ("purged", "new")] == [
        body("purged", 1),
        body("new", 1),
    ]


@pytest.fixture(params=SLOW_KINDS)
def small_disk(request, url, tmp_path):
    """Stations on a file system of 20 MB."""
    mount = ["mount", "-t", "tmpfs", "-o", f"size={20 * MB}", "none", tmp_path]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("it needs the right to mount a small file system")
    try:
        with Rig(url, tmp_path / "cache", request.param) as made:
            yield made
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_what_does_not_fit_is_released_and_a_full_disk_stalls_nothing(small_disk):
    rig, film = small_disk, body("film", size=50 * MB)

    def in_chunks(asked):
        asked.start(None)
        for part in (film[: 25 * MB], b""):
            asked.chunk(part)

    rig.recreate(stations=[{"id": "a", "caching_cost": 5, "origin_cost": 10}], links=[])
    host = rig.start("a")
    rig.publish("film", film)
    rig.origin.scripts["/base/unmeasured"] = in_chunks
    for _ in range(3):
        assert rig.get("a", "film").content == film
    assert len(rig.fetches("film")) == 3  # No more than without a cache.
    assert rig.get("a", "unmeasured").content == film[: 25 * MB]
    wait_until(lambda: rig.holders("film") == rig.holders("unmeasured") == [], 20)

    for content in "xy":
        rig.get("a", content)
    rig.await_disk("a", "x", "y")
    filler = rig.cache / "filler"

    def fill_up():
        with pytest.raises(OSError, match="No space"), filler.open("ab") as file:
            file.write(bytes(20 * MB))

    fill_up()
    assert rig.get("a", "z").content == body("z")
    wait_until(lambda: rig.holders("z") == [], 20)
    rig.client.purge(rig.name, "x")
    rig.await_disk("a", "y")
    fill_up()
    rig.stop(host)
    rig.start("a")
    assert rig.get("a", "y").headers["Cache-Status"] == '"a"; hit'
    filler.unlink()
    rig.get("a", "w")
    rig.await_disk("a", "y", "w")
    assert [row["id"] for row in rig.client.contents(rig.name) if row["holders"]] in (["y", "w"], ["w", "y"])


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it sets a limit of another process")
def test_a_write_that_fails_halfway_costs_the_copy_and_not_the_user(running):
    limit = running.hosts["a"].process.pid, resource.RLIMIT_FSIZE
    before = resource.prlimit(*limit)
    running.client.register(running.name, [{"id": "too big", "caching_costs": dict.fromkeys("bc")}])
    resource.prlimit(*limit, (100_000, before[1]))
    try:
        assert [running.get(station, "too big").content for station in "ab"] == [body("too big")] * 2
        wait_until(lambda: running.holders("too big") == [], 20)
    finally:
        resource.prlimit(*limit, before)
    assert not running.path("a", "too big").exists()


def test_a_disk_of_the_first_release_keeps_working(url, tmp_path):
    def write(content, age=0, **headers):
        label = json.dumps({"status": 200, "length": 3, "headers": headers}).encode()
        path = folder / digest(content)
        path.write_bytes(b"old" + label + len(label).to_bytes(4))
        os.utime(path, (time.time() - age,) * 2)
        rig.buy("a", content)
        rig.publish(content, b"new", **headers)

    with Rig(url, tmp_path) as rig:
        folder = shelf(rig.cache, rig.name, "a")
        folder.mkdir(parents=True)
        write("fresh", **{"Content-Type": "video/mp4"})
        write("unchanged", age=999, ETag='"1"')
        write("changed", age=999)
        write("private", **{"Cache-Control": "private"})
        write("what?v=3")  # The release fetched this as `what%3Fv%3D3`.
        (folder.parent / "cursor.json").write_text(json.dumps(rig.client.orders(rig.name, "a")["cursor"]))
        (folder.parent / "hits.json").write_text(json.dumps([["a-key", {"fresh": 7}]]))
        rig.start("a")
        wait_until(lambda: rig.demand("fresh") == {"a": 8})
        expected = {"fresh": "old", "unchanged": "old", "changed": "new", "private": "new"}
        expected |= {"what%3Fv%3D3": "old", "what?v=3": "new"}
        assert {target: rig.ask("a", target).text for target in expected} == expected
        assert (rig.fetches("fresh"), rig.ask("a", "fresh").headers["Content-Type"]) == ([], "video/mp4")
        assert digest("private") not in files(rig.cache, rig.name, "a")
