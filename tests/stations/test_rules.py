"""Ids and freshness, with no process and no clock."""

from email.utils import formatdate

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from multidict import CIMultiDict

from mme_client import ArgumentError
from mme_station.http.caching import CacheRules, Stored
from mme_station.http.messages import NO_BODY, Request, Response
from mme_station.http.targets import Target

NOW = 1_800_000_000


def date(offset):
    return formatdate(NOW + offset, usegmt=True)


def request(**headers):
    return Request("GET", Target("x"), CIMultiDict(headers))


def stored(headers):
    return Stored.of(request(), Response(200, CIMultiDict(headers), 0, NO_BODY, "origin"), NOW, NOW)


@given(st.text("a/?%#.+;=& 2Fé\n", min_size=1, max_size=8))
def test_an_id_leads_to_urls_that_lead_back_to_it(content):
    assume(content not in (".", ".."))
    try:
        target = Target.of(content)
    except ArgumentError:
        assert "." in content
        return
    assert target.content == content
    if target.path != ".":  # No URL can have that as its whole path.
        assert Target.parse(target.at_station) == Target.parse(target.at_origin) == target


@pytest.mark.parametrize(
    ("headers", "fresh_for"),
    [
        ({}, 120),
        ({"Age": "20"}, 100),
        ({"Cache-Control": "max-age=50, s-maxage=7"}, 7),
        ({"Cache-Control": 'x="max-age=9", MAX-AGE="050", max-age=1'}, 50),
        ({"Cache-Control": "max-age=" + "9" * 5000}, 2**31),
        ({"Cache-Control": "max-age=-5"}, 0),
        ({"Cache-Control": "max-age=50, no-cache"}, 0),
        ({"Cache-Control": "max-age=50", "Date": date(-30), "Age": "10"}, 20),
        ({"Cache-Control": "max-age=50", "Date": date(900)}, 50),
        ({"Cache-Control": "max-age=50", "Age": "soon"}, 0),
        ({"Cache-Control": "max-age=50", "Expires": date(-9)}, 50),
        ({"Expires": date(1000), "Date": date(900)}, 100),
        ({"Expires": date(40)}, 40),
        ({"Expires": "0"}, 0),
    ],
)
def test_how_long_a_response_is_fresh(headers, fresh_for):
    def is_fresh(seconds):
        return CacheRules(120).may_use(stored(headers), request(), NOW + seconds, NOW + seconds)

    assert not is_fresh(fresh_for + 0.1)
    assert not fresh_for or is_fresh(fresh_for - 0.1)


@pytest.mark.parametrize(
    ("said", "wish", "age", "usable"),
    [
        ("max-age=50", "max-age=10", 9, True),
        ("max-age=50", "max-age=10", 11, False),
        ("max-age=50", "no-cache", 1, False),
        ("max-age=50", "min-fresh=30", 21, False),
        ("max-age=50", "max-stale=10", 59, True),
        ("max-age=50", "max-stale=10", 61, False),
        ("max-age=50", "max-stale", 9999, True),
        ("s-maxage=50", "max-stale", 51, False),
    ],
)
def test_a_users_wishes(said, wish, age, usable):
    asked = request(**{"Cache-Control": wish})
    assert CacheRules(120).may_use(stored({"Cache-Control": said}), asked, NOW + age, NOW + age) == usable


@pytest.mark.parametrize(("headers", "verdict"), [({}, False), ({"ETag": '"1"'}, True)])
def test_with_no_default_lifetime_only_what_can_be_revalidated_is_stored(headers, verdict):
    assert CacheRules(0).may_store(CIMultiDict(), 200, CIMultiDict(headers), NOW) is verdict
