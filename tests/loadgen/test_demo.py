import os
import re
import signal
import subprocess
import sys

import pytest

from mme_client import Client, Retry, UnreachableError
from mme_loadgen.simulation import simulate
from mme_loadgen.workloads import random_network, zipf_trace
from tests.waiting import wait_until


@pytest.mark.parametrize(
    ("options", "cue", "stop", "status"),
    [
        pytest.param(["--stay"], "Ctrl-C stops it", signal.SIGINT, 0, marks=pytest.mark.walkthrough),
        ([], "Created network", signal.SIGTERM, 130),
    ],
)
def test_the_demo_stops_cleanly(tmp_path, options, cue, stop, status):
    with subprocess.Popen(
        [sys.executable, "-m", "mme_loadgen", "demo", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(tmp_path), "MME_TOKEN": "of another controller"},
        text=True,
    ) as demo:
        try:
            url = re.search(r"http://[\d.:]+", next(line for line in demo.stderr if cue in line))[0]
            if options:
                with Client(url) as client:
                    assert client.costs("demo")["requests"] == 2000
                    wait_until(lambda: client.costs("live")["caching"])
                    client.close_period("live")
                    assert wait_until(lambda: client.costs("live", period=1)["optimum"])["total"] > 0
                    assert any(
                        0 < station["used"] <= station["capacity"] for station in client.stations("live")
                    )
                    assert max(row["size"] for row in client.contents("live")) > 5000
            assert list(tmp_path.iterdir())
        finally:
            demo.send_signal(stop)
        out, err = demo.communicate(timeout=60)
    assert (demo.returncode, "Traceback" in err, list(tmp_path.iterdir())) == (status, False, [])
    with pytest.raises(UnreachableError), Client(url, retry=Retry(tries=1)) as client:
        client.check_alive()
    online = simulate(random_network(), zipf_trace(), compare=None).online["total"]
    assert (f"{online:,.3f}" in out) == (status == 0)
