"""The fast reader of batches takes only what the parser and the model take, and reads it as they do."""

import json
import random

import orjson
import pytest

from mme.api import plain_batches
from mme.api.routes.decisions import BatchBody
from mme.service.commit.idempotency import Call
from mme.settings import Settings

IDS = ["a", "b/1.mp4", "é😀", ",", "]", ", ", "[", "}", "...", "\x7f", "", ".", "..", '"', "\\", "\n", '","']
STYLES = [{}, {"separators": (",", ":")}, {"indent": 1}]
STRAY = [*(bytes([byte]) for byte in b'"\\,[]{}: \n\x00\xff\xc3.1e-'), b"", b"null", b"NaN", b"1e99", b"true"]


@pytest.fixture(autouse=True)
def short_bodies_too(monkeypatch):
    monkeypatch.setattr(plain_batches, "_LEAST_BYTES", 0)


def random_body(draw):
    rows, ids = draw.randrange(4), IDS[: draw.choice([3, 10, len(IDS)])]
    columns = [("station", draw.choices(ids, k=rows)), ("content", draw.choices(ids, k=rows))]
    columns += draw.choice(
        [[], [("time", None)], [("time", draw.choices([0, 1.5, -3, 1e-7, 10**15], k=rows))]]
    )
    body = json.dumps(
        dict(draw.sample(columns, len(columns))), ensure_ascii=False, **draw.choice(STYLES)
    ).encode()
    for _ in range(draw.randrange(3)):
        place = draw.randrange(len(body) + 1)
        body = body[:place] + draw.choice(STRAY) + body[place + draw.randrange(3) :]
    return body


def test_what_it_takes_is_valid_and_has_the_same_rows_and_digest():
    draw, taken = random.Random(0), 0
    for body in (random_body(draw) for _ in range(20_000)):
        if call := plain_batches.read_plain_batch(body, "key", Settings()):
            taken += 1
            valid = BatchBody.model_validate(orjson.loads(body))
            expected = Call(valid.station, valid.content, valid.time, key="key", batch=True)
            assert (list(call.stations), list(call.contents)) == (valid.station, valid.content)
            assert (len(call.stations), call.times) == (len(valid.station), valid.time)
            call.seal()
            expected.seal()
            assert call.digest == expected.digest
    assert taken > 2000


@pytest.mark.parametrize("limit", [{"max_batch_rows": 1}, {"max_json_depth": 1}])
def test_a_body_beyond_a_limit_is_left_to_be_refused(limit):
    body = b'{"station": ["a", "b"], "content": ["x", "y"]}'
    assert plain_batches.read_plain_batch(body, None, Settings())
    assert not plain_batches.read_plain_batch(body, None, Settings(**limit))


def test_a_plain_batch_is_refused_and_repeated_like_any_other(http, net):
    batch = {"station": ["a", "c"] * 200, "content": [f"é{n % 7}" for n in range(400)]}
    path, key = f"{net}/requests/batch", {"Idempotency-Key": "k"}
    for field, value, cause in (
        ("station", "z", "station[399]: unknown"),
        ("content", "x" * 5000, "--max-id-length"),
    ):
        refused = http.post(
            path, content=orjson.dumps(batch | {field: [*batch[field][1:], value]}), headers=key
        )
        assert (refused.status_code, cause in refused.json()["detail"]) == (422, True)
    first = http.post(path, content=orjson.dumps(batch), headers=key).raise_for_status()
    assert http.post(path, content=json.dumps(batch, ensure_ascii=True), headers=key).content == first.content
    assert http.get(f"{net}/costs").json()["requests"] == 400
