"""Every hit is counted once."""

import json

from tests.waiting import wait_until


def test_hits_are_counted_once_whatever_becomes_of_the_reports(rig):
    def hit(**counts):
        for content, count in counts.items():
            assert [rig.get("a", content).headers["Cache-Status"] for _ in range(count)] == [
                '"a"; hit'
            ] * count

    def demand():
        return [rig.demand(content)["a"] for content in "xy"]

    def lose_reply(asked):
        asked.relay(rig.url, lose_reply=True)

    def one_row_at_most(asked):
        if len(json.loads(asked.body)["content"]) > 1:
            asked.reply(b"", 413)
        else:
            asked.relay(rig.url)

    proxy, route = rig.peer(lambda asked: asked.relay(rig.url)), f"/v1/networks/{rig.name}/hits"
    for content in "xy":
        rig.buy("a", content)

    # The controller counts a batch, but the station never hears so, and is stopped.
    proxy.scripts[route] = lose_reply
    host = rig.start("a", url=proxy.url)
    rig.await_disk("a", "x", "y")
    hit(x=1)
    wait_until(lambda: proxy.asked(route) > 4)
    hit(x=2, y=3)
    assert (demand(), rig.state("a")["unreported_hits"]) == ([2, 1], 6)
    rig.stop(host)

    # The next start repeats that batch, and halves one that is too large.
    proxy.scripts[route] = one_row_at_most
    host = rig.start("a", "--hits-interval", "3600", url=proxy.url)
    wait_until(lambda: rig.state("a")["unreported_hits"] == 0)
    assert demand() == [4, 4]

    # A clean stop reports the rest.
    hit(y=5)
    rig.stop(host)
    assert demand() == [4, 9]
