"""`GET N/route`: a decision in headers."""

import pytest


def route(http, net, station, content, **headers):
    reply = http.get(f"{net}/route", headers={"Mme-Station": station, "Mme-Content": content} | headers)
    assert (reply.status_code, reply.content, reply.headers["Cache-Control"]) == (200, b"", "no-store")
    names = ("Mme-Fetch-From", "Mme-Cache-At", "Mme-Fill-From", "Mme-Address", "X-Accel-Redirect")
    return [reply.headers.get(name) for name in names]


def test_a_proxy_gets_the_answers_of_the_worked_example(http, net):
    http.post(f"{net}/stations/b/heartbeat", json={"address": "http://127.0.0.1:9"})
    assert [route(http, net, station, "v") for station in "acacb"] == [
        ["origin", None, None, None, "@mme_origin"],
        ["origin", None, None, None, "@mme_origin"],
        ["b", "b", "origin", "http://127.0.0.1:9", "@mme_neighbour"],
        ["b", None, None, "http://127.0.0.1:9", "@mme_neighbour"],
        ["b", None, None, "http://127.0.0.1:9", "@mme_origin"],
    ]
    assert http.get(f"{net}/costs").json()["requests"] == 5


def test_a_repeat_and_a_head_are_not_counted(http, net):
    for _ in range(2):
        route(http, net, "a", "v", **{"Idempotency-Key": "k"})
    assert http.head(f"{net}/route").headers["X-Accel-Redirect"] == "@mme_origin"
    assert http.get(f"{net}/costs").json()["requests"] == 1


def test_a_content_is_decoded_up_to_its_query(http, net):
    for content in ("a%20b%2Fc?x=%20", "caf%C3%A9?", "thé".encode(), "what%3F"):
        route(http, net, "%61", content)
    contents = http.get(f"{net}/contents").json()["contents"]
    assert {content["id"] for content in contents} == {"a b/c?x=%20", "café", "thé", "what?"}


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"Mme-Station": "a"}, "Mme-Content"),
        ({"Mme-Station": "a", "Mme-Content": "%FF"}, "Mme-Content: it is not percent-encoded UTF-8"),
        ({"Mme-Station": "a", "Mme-Content": "%2E%2E"}, "Mme-Content: an id is never"),
        ({"Mme-Station": "z", "Mme-Content": "v"}, "unknown station 'z'"),
    ],
)
def test_bad_headers_are_named(http, net, headers, cause):
    reply = http.get(f"{net}/route", headers=headers)
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)
    assert http.get(f"{net}/costs").json()["requests"] == 0
