"""Transactions: what is rolled back leaves no trace, and the facts of the rest rebuild the tables."""

import contextlib

from hypothesis import given
from hypothesis import strategies as st

from mme.errors import MmeError
from mme.model import Content
from mme.online import Engine
from mme.online.policies.registry import KERNELS
from tests.reference import columns
from tests.strategies import CONTENT_IDS, networks


def steps(network):
    station = st.sampled_from([station.id for station in network.stations])
    content = st.sampled_from(CONTENT_IDS)
    requests = st.lists(st.tuples(station, content), min_size=1, max_size=25)
    return st.one_of(
        st.tuples(requests, st.integers(0, 100)).map(
            lambda drawn: (
                lambda e: e.decide(*columns(drawn[0]), [drawn[1] + n / 4 for n in range(len(drawn[0]))])
            )
        ),
        requests.map(lambda rows: lambda e: e.decide(*columns(rows), [0] * len(rows))),
        requests.map(lambda rows: lambda e: e.add_hits(*columns(rows), [3] * len(rows))),
        content.map(lambda name: lambda e: e.register([Content(id=name, size=2, attrition_weight=0.5)])),
        content.map(lambda name: lambda e: e.purge(name)),
        st.tuples(st.sets(station), st.sets(station)).map(lambda sets: lambda e: e.set_status(*sets)),
    )


def attempt(step, engine):
    with contextlib.suppress(MmeError):
        return step(engine)


def everything(engine):
    s = engine.tables.state
    memory = s.notes[: len(engine.tables.ids)].tolist(), s.shared.tolist()
    return (
        [engine.table(content) for content in engine.tables.ids],
        engine.served(),
        engine.guarantee(1),
        memory,
    )


@given(networks(), st.sampled_from(list(KERNELS)), st.data())
def test_rollback_and_replay(network, policy, data):
    network = network.model_copy(update={"policy": policy, "period_seconds": 100.0})
    plain, writer, follower = Engine(network), Engine(network), Engine(network)
    for step, keep in data.draw(st.lists(st.tuples(steps(network), st.booleans()), min_size=4, max_size=12)):
        writer.begin()
        result = attempt(step, writer)
        if keep:
            assert result == attempt(step, plain)
            follower.apply(writer.changes())
            writer.commit()
        else:
            writer.rollback()
        assert everything(writer) == everything(follower) == everything(plain)
    restored = Engine(network)
    restored.apply(writer.image())
    step = data.draw(steps(network))
    assert attempt(step, restored) == attempt(step, plain)
    assert everything(restored) == everything(plain)
