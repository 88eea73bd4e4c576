"""What only stations with nginx have: its process, its log and its configuration."""

import contextlib
import os
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest

from tests.stations.peers import free_ports
from tests.stations.rig import Rig, body, need
from tests.waiting import wait_until

pytestmark = pytest.mark.walkthrough


@pytest.fixture
def rig(url, tmp_path):
    with Rig(url, tmp_path / 'a "cache"; $of mine', "nginx") as made:
        yield made


def children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_listening(url):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", httpx.URL(url).port))


def station_command(*arguments, **env):
    command = [sys.executable, "-m", "mme_station", "nginx", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, env=os.environ | env)


def test_hits_need_no_agent_and_each_reaches_the_bill_through_a_kill_and_a_restart(rig):
    def hit(count):
        for _ in range(count):
            reply = rig.get("a", "x")
            assert (reply.content, reply.headers["Cache-Status"]) == (body("x"), '"a"; hit')

    host = rig.start("a")
    for content in "xy":
        rig.get("a", content)
        rig.await_copy("a", content)
    host.process.send_signal(signal.SIGSTOP)
    try:
        hit(10)
    finally:
        host.process.send_signal(signal.SIGCONT)

    (master,) = children(host.process.pid)
    workers = children(master)
    rig.path("a", "x").with_suffix(".0000000007").write_bytes(b"half a copy")
    os.kill(master, signal.SIGKILL)
    rig.client.purge(rig.name, "y")
    rig.buy("a", "z")
    wait_until(lambda: set(children(host.process.pid)) - {master})
    rig.await_disk("a", "x", "z")
    hit(5)
    assert not any(Path(f"/proc/{worker}/cwd").exists() for worker in workers)
    rig.stop(host)
    assert rig.demand("x") == {"a": 16}

    host = rig.start("a")
    hit(1)
    assert [rig.holders(content) for content in "xyz"] == [["a"], [], ["a"]]
    assert len(rig.fetches("x")) == 1
    host.kill()
    wait_until(lambda: not is_listening(host.url), 20)


def test_the_two_kinds_share_copies_and_a_change_of_kind_revives_none(rig):
    rig.start("a", kind="nginx")
    emulator = rig.start("b", kind="run")
    for holder, other, content in ("abx", "bay"):
        assert rig.get(holder, content).content == body(content)
        replies = [rig.get(other, content) for _ in range(6)]
        assert {reply.content for reply in replies} == {body(content)}
        assert replies[0].headers["Cache-Status"].endswith(f'"{other}"; fwd=uri-miss; detail=neighbour')
        assert (rig.holders(content), len(rig.fetches(content))) == (["a", "b"], 1)

    rig.stop(emulator)
    nginx = rig.start("b", kind="nginx")
    rig.edition = 1
    rig.client.purge(rig.name, "y")
    rig.buy("b", "y")
    rig.await_disk("b", "x", "y")
    rig.stop(nginx)
    rig.start("b", kind="run")
    assert rig.get("b", "y").content == body("y", 1)


def test_no_id_or_option_gets_into_the_configuration(rig):
    names = ['x"; } include /etc/passwd; #', "$host\n{", "a/b", "Ab", "aB", "é\\"]
    rig.recreate(stations=[{"id": name, "caching_cost": 5, "origin_cost": 10} for name in names], links=[])
    host = rig.start(names, "--origin", f"{rig.origin.url}/base/$uri;'{{")
    for name in names:
        url = f"{host.url}/stations/{quote(name, safe='')}/contents/x"
        assert rig.http.get(url).content == body("$uri;'{/x")
        wait_until(lambda: rig.http.get(url).headers["Cache-Status"].endswith("; hit"))  # noqa: B023
    assert len(rig.origin.seen) == len(names)

    for option, value in (("--run-dir", '/tmp/"$x'), ("--host", "a; b"), ("--origin", "http://a;b")):
        ran = station_command("--print-config", "--station", "a", option, value)
        assert (ran.returncode, ran.stdout, option in ran.stderr) == (2, "", True)


def test_an_operator_can_run_nginx_with_the_printed_configuration(rig, tmp_path_factory):
    run = tmp_path_factory.mktemp("run")
    options = ["--port", str(free_ports(1)[0]), "--run-dir", str(run)]
    places = ["--url", rig.url, "--network", rig.name, "--origin", f"{rig.origin.url}/base"]
    (run / "own.conf").write_text(station_command("--print-config", *places, *options).stdout)
    host = rig.start("abcd", "--external", *options)
    with subprocess.Popen(["nginx", "-c", run / "own.conf", "-e", "stderr", "-g", "daemon off;"]) as nginx:
        try:
            wait_until(lambda: is_listening(host.url) and rig.http.get(f"{host.url}/readyz").is_success)
            assert [rig.get(station, "x").content for station in "dab"] == [body("x")] * 3
            rig.await_copy("a", "x")
            assert "Age" not in rig.get("a", "x").headers  # The agent would have added one.
            wait_until(lambda: rig.demand("x") == {"a": 2, "b": 1, "d": 1})

            # The log takes no room once it has been read.
            with (run / "hits.log").open("a") as log:
                log.write("/stations/a/contents/x\n" * 200_000)
            wait_until(lambda: rig.demand("x")["a"] == 200_002)
            assert (run / "hits.log").stat().st_blocks * 512 < 1_100_000
        finally:
            nginx.terminate()


def test_the_manuals_proxy_reads_from_neighbours_by_the_route_call(rig, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "nginx.md").read_text()
    (port,) = free_ports(1)
    block = manual.partition("```nginx")[2].partition("```")[0]
    places = {"http://127.0.0.1:8000": rig.url, "http://127.0.0.1:8100": rig.origin.url}
    for written, real in (places | {":8300": f":{port}", "/town/": f"/{rig.name}/"}).items():
        block = block.replace(written, real)
    temp = "".join(f"{kind}_temp_path temp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (tmp_path / "proxy.conf").write_text(f"pid pid; events {{}} http {{ access_log off; {temp} {block} }}")
    rig.start("a", kind="run")
    command = ["nginx", "-p", tmp_path, "-c", "proxy.conf", "-e", "stderr", "-g", "daemon off;"]
    with subprocess.Popen(command) as nginx:
        try:
            url = f"http://127.0.0.1:{port}/a%20b?v=%2F"
            wait_until(lambda: is_listening(url))
            replies = [rig.http.get(url) for _ in range(2)]
            assert [reply.content for reply in replies] == [body("a b?v=/")] * 2
            assert replies[1].headers["Cache-Status"].startswith('"a"')
            assert "Cache-Status" not in rig.http.get(url, headers={"Authorization": "Basic x"}).headers
            assert "Cache-Status" not in rig.http.post(url).headers
            assert rig.demand("a b?v=%2F") == {"d": 2}
        finally:
            nginx.terminate()


def test_an_origin_with_tls_must_be_trusted(rig, tmp_path):
    need("openssl")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    extra = ["-addext", "subjectAltName=DNS:localhost", "-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), *extra], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    rig.origin.socket = context.wrap_socket(rig.origin.socket, server_side=True)
    rig.client.register(rig.name, [{"id": "x", "caching_costs": dict.fromkeys("abc")}])
    origin = "--origin", f"https://localhost:{rig.origin.server_port}/base"
    with contextlib.ExitStack() as trusted, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SSL_CERT_FILE", str(certificate))
        trusted.callback(rig.stop, rig.start("a", *origin))
        assert rig.get("a", "x").content == body("x")
    rig.start("a", *origin)
    assert rig.get("a", "x").status_code == 502


def test_without_nginx_the_command_says_what_to_install():
    ran = station_command(PATH="")
    assert (ran.returncode, "apt-get install nginx" in ran.stderr) == (2, True)
