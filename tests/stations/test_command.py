"""`mme-station` at the terminal, and the origin that it runs."""

import hashlib
import sys

import httpx
import pytest

from mme_loadgen.stations import start_origin
from mme_station.cli import main
from mme_station.storage.folder import Folder, folder_name
from tests.stations.rig import Rig


@pytest.fixture
def rig(url, tmp_path):
    with Rig(url, tmp_path / "cache") as made:
        yield made


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mme-station", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_the_origin_gives_the_same_bytes_at_any_size_and_offset():
    def block(number):
        return hashlib.shake_128(f"7 {number} a/b c@1TiB".encode()).digest(2**16)

    with start_origin("--size", "70kB", "--seed", "7") as origin, httpx.Client(base_url=origin.url) as http:
        sizes = {"x": 70_000, "y": 70_000, "x@0B": 0, "x@3KiB": 3072, "logo@2x": 70_000, "5B": 70_000}
        bodies = {content: http.get(f"/{content}").content for content in sizes}
        assert {content: len(found) for content, found in bodies.items()} == sizes
        assert len(set(bodies.values())) == len(sizes)
        assert http.get("/x", headers={"Range": "bytes=65000-66000"}).content == bodies["x"][65_000:66_001]
        end = http.get("/a/b%20c@1TiB", headers={"Range": f"bytes=-{2**16 + 3}"})
        assert end.content == block(2**24 - 2)[-3:] + block(2**24 - 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--network", "nowhere"], "404 Not Found"),
        (["--station", "z"], "has no station 'z'"),
        (["--origin", "ftp://127.0.0.1"], "--origin: it must be like"),
        (["--origin", "http://user:hidden@127.0.0.1"], "--origin: it must be like"),
        (["--address", "127.0.0.1:8200"], "--address: it must be like"),
        (["--timeout", "nan"], "not a finite number"),
        (["--default-ttl", "-1"], "not a finite number from 0 up"),
        (["--station-token", "hidden\n!"], "printable ASCII"),
        (["--cache", "a file"], "Not a directory"),
        (["--station", "a"], "another process is running this station"),
    ],
)
def test_a_mistake_gets_one_line(command, rig, tmp_path, monkeypatch, arguments, cause):
    (tmp_path / "a file").touch()
    rig.callback(Folder(tmp_path / "mme-stations" / folder_name(rig.name, "a")).close)
    for name, value in {"URL": rig.url, "NETWORK": rig.name, "PORT": "0", "ORIGIN": rig.origin.url}.items():
        monkeypatch.setenv(f"MME_{name}", value)
    status, out, err = command("run", *arguments)
    assert (status, out, err.count("\n"), "hidden" in err) == (2, "", 1, False)
    assert cause in err


def test_the_operators_token_is_never_sent_and_a_refusal_ends_the_start(command, rig, monkeypatch):
    controller = rig.peer(lambda asked: asked.reply(b"", 401))
    monkeypatch.setenv("MME_TOKEN", "operator")
    ran = command("run", "--url", controller.url, "--origin", rig.origin.url, "--port", "0", "--station", "a")
    assert ran == (2, "", "mme-station: 401 Unauthorized\n")
    assert ["Authorization" in headers for _, headers in controller.seen] == [False]


def test_version_size_and_port(command, rig):
    assert command("--version")[1].startswith("mme-cache ")
    assert command("origin", "--size", "lots")[::2] == (
        2,
        "mme-station: --size: 'lots' is not like 500B, 20kB, 64KiB, 5MB or 1GiB\n",
    )
    assert "cannot listen" in command("origin", "--port", str(rig.origin.server_port))[2]
