"""Calls that are large enough to be worked on in threads or in parts give the same answers as small ones."""

import pytest

from mme.model import Content, Network
from mme.online import Engine

STATIONS = [str(number) for number in range(2100)]
NETWORK = {
    "stations": [{"id": s, "caching_cost": 20 + int(s) % 7 / 10, "origin_cost": 6} for s in STATIONS],
    "links": [
        {"source": a, "target": b, "cost": 1} for a, b in zip(STATIONS[::2], STATIONS[1::2], strict=True)
    ],
}


@pytest.fixture
def large(http, net):
    assert http.put(net, json=NETWORK, headers={"If-Match": "*"}).status_code == 200
    return net


def test_many_weights_and_a_long_batch(http, large):
    contents = [{"id": str(n), "attrition_weight": 1 + n / 100} for n in range(300)]
    assert http.post(f"{large}/contents", json={"contents": contents}).json() == {"registered": 300}
    rows = {"station": STATIONS[:4] * 2500, "content": [str(n % 299) for n in range(10_000)]}
    engine = Engine(Network.model_validate(NETWORK))
    engine.register([Content.model_validate(content) for content in contents])
    expected = engine.decide(rows["station"], rows["content"])
    assert any(expected["cache_at"])
    for _ in range(2):
        reply = http.post(f"{large}/requests/batch", json=rows, headers={"Idempotency-Key": "long"})
        assert reply.json() == expected
    assert http.get(f"{large}/costs").json()["total"] == float(engine.charges().total)


def test_a_comparison_where_nearly_every_station_has_asked(http, large):
    asking = STATIONS[2:]
    hits = {"station": asking, "content": ["x"] * len(asking), "count": [5] * len(asking)}
    http.post(f"{large}/hits", json=hits)
    offline = http.post(f"{large}/compare?wait=60").json()["result"]["offline"]
    prices = [station["caching_cost"] for station in NETWORK["stations"][2:]]
    one_copy_for_each_pair = sum(min(pair) + 5 for pair in zip(prices[::2], prices[1::2], strict=True))
    assert (offline["status"], offline["total"]) == ("optimal", pytest.approx(one_copy_for_each_pair))
