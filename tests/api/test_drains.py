"""A drained station is down on the operator's word alone."""

from tests.api.test_decisions import BATCH


def state(reply):
    return reply.json()["status"], reply.json()["down_by"]


def test_a_drained_station_stays_down_whatever_it_says_and_keeps_its_copies(http, net):
    http.post(f"{net}/requests/batch", json=BATCH)
    b, ask = f"{net}/stations/b", {"station": "a", "content": BATCH["content"][0]}
    assert state(http.put(f"{b}/drain")) == ("down", "drain")
    assert state(http.put(f"{b}/status", json={"status": "up"})) == ("down", "drain")
    assert state(http.post(f"{b}/heartbeat")) == ("down", "drain")
    assert http.post(f"{net}/requests", json=ask).json()["fetch_from"] != "b"
    assert state(http.delete(f"{b}/drain")) == ("up", None)
    assert http.post(f"{net}/requests", json=ask).json()["fetch_from"] == "b"


def test_the_end_of_a_drain_does_not_undo_a_status_call(http, net):
    http.put(f"{net}/stations/b/drain")
    http.put(f"{net}/stations/b/status", json={"status": "down"})
    assert state(http.delete(f"{net}/stations/b/drain")) == ("down", "status")


def test_a_late_repeat_of_a_drain_changes_nothing(http, net):
    drain, key = f"{net}/stations/b/drain", {"Idempotency-Key": "k"}
    http.put(drain, headers=key)
    http.delete(drain)
    assert state(http.put(drain, headers=key)) == ("up", None)
    assert http.put(f"{net}/stations/a/drain", headers=key).status_code == 422
    assert http.put(f"{net}/stations/z/drain").status_code == 404


def test_a_drain_outlasts_a_close_and_ends_when_its_station_is_removed(http, net, example):
    http.put(f"{net}/stations/c/drain")
    http.post(f"{net}/periods")
    assert state(http.get(f"{net}/stations/c")) == ("down", "drain")
    whole = example.model_dump()
    for network in ({"stations": whole["stations"][:2]}, whole):
        http.put(net, json=network, headers={"If-Match": "*"}).raise_for_status()
    assert state(http.get(f"{net}/stations/c")) == ("up", None)
