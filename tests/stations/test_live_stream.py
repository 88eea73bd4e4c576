"""ffmpeg makes a live HLS stream, and plays it through two stations at once."""

import contextlib
import subprocess

import pytest

from tests.stations.rig import KINDS, Rig, need
from tests.waiting import wait_until

pytestmark = pytest.mark.walkthrough

FFMPEG = ["ffmpeg", "-nostdin", "-loglevel", "error"]
SECONDS, RATE = 6, 30


def play(url):
    """Start a player that prints a checksum for each frame."""
    command = [
        *FFMPEG,
        "-live_start_index",
        "0",
        "-i",
        url,
        "-fps_mode",
        "passthrough",
        "-f",
        "framemd5",
        "-",
    ]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def frames(player):
    lines = player.communicate(timeout=60)[0].splitlines()
    return [line.rpartition(" ")[2] for line in lines if not line.startswith("#")]


def test_no_frame_is_lost_and_segments_are_shared_and_billed_by_size(url, tmp_path):
    def from_folder(asked):
        if asked.path == "/base/latest":
            asked.reply(b"", 302, Location="/base/hls/index.m3u8")
        else:
            lifetime = 1 if asked.path.endswith("m3u8") else 600
            content = (tmp_path / asked.path.removeprefix("/base/hls/")).read_bytes()
            asked.reply(content, Cache_Control=f"max-age={lifetime}")

    need("ffmpeg")
    with contextlib.ExitStack() as started:
        rigs = [started.enter_context(Rig(url, tmp_path / kind, kind)) for kind in KINDS]
        for rig in rigs:
            rig.recreate(measured=True)
            rig.origin.default = from_folder
            rig.start("abd")
        source = (
            f"-re -f lavfi -i testsrc=duration={SECONDS}:size=160x120:rate={RATE} -c:v mpeg2video -g {RATE}"
        )
        output = "-f hls -hls_time 1 -hls_list_size 0 -hls_flags temp_file"
        started.enter_context(
            subprocess.Popen([*FFMPEG, *source.split(), *output.split(), tmp_path / "index.m3u8"])
        )
        wait_until((tmp_path / "index.m3u8").exists)
        live = [started.enter_context(play(rig.link(s, "latest"))) for rig in rigs for s in "ad"]
        for player in live:
            started.callback(player.kill)
        seen = [frames(player) for player in live]
        expected = frames(started.enter_context(play(str(tmp_path / "index.m3u8"))))
        assert (len(expected), seen) == (SECONDS * RATE, [expected] * 4)

        sizes = {f"hls/{path.name}": path.stat().st_size for path in tmp_path.glob("*.ts")}
        for rig in rigs:
            # Two viewers may both miss a segment before its size is known. A third makes sure of a copy.
            wait_until(lambda: {c: rig.client.content(rig.name, c)["size"] for c in sizes} == sizes)  # noqa: B023
            for segment in sizes:
                rig.ask("a", segment)
                rig.await_copy("a", segment)
            fetched = [len(rig.fetches(segment)) for segment in sizes]
            assert frames(started.enter_context(play(rig.link("b", "latest")))) == expected
            assert [len(rig.fetches(segment)) for segment in sizes] == fetched
            for segment, size in sizes.items():
                assert rig.client.content(rig.name, segment)["caching"] == 5 * size
