"""Disks and periods under random steps: against the slow model, and against what must always hold."""

import contextlib
import math
import random
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError, MmeError
from mme.model import Charges, Content, CostMatrix
from mme.offline import solve
from mme.online import Engine
from mme.online.policies.registry import KERNELS
from mme.online.topology_change import with_topology
from mme.service.storage.codec import decode, encode
from tests.online.slow_model import SlowModel
from tests.reference import columns, rows
from tests.strategies import MANY_IDS, finite_networks

SEEDS = st.integers(0, 10**6)


def copies(engine):
    return {(k, content) for content in engine.tables.ids for k in engine.table(content).holders}


def pick(draw, network, count):
    """Requests in which a few contents are popular."""
    stations = draw.choices([station.id for station in network.stations], k=count)
    return list(zip(stations, draw.choices(MANY_IDS, [8, 5, 3, 2, 1, 1, 1], k=count), strict=True))


@settings(max_examples=60)
@given(finite_networks(["potential", "everywhere", "lru", "lru-nearest"]), SEEDS)
def test_the_engine_does_what_the_slow_model_does(workload, seed):
    network, contents = workload
    engine, model, draw = Engine(network), SlowModel(network, contents), random.Random(seed)
    engine.register(contents)
    if not engine.tables.head["detailed"]:
        return  # The model records every use, and such an engine records none before its first preheat.
    for step in draw.choices(["requests", "hits", "preheat", "release", "close"], [8, 2, 1, 1, 1], k=20):
        ((station, content),) = pick(draw, network, 1)
        if step == "requests":
            requests = pick(draw, network, 6)
            answers = engine.decide(*columns(requests), [0] * 6)
            assert rows(answers) == [model.request(*request) for request in requests]
        elif step == "hits":
            engine.add_hits([station], [content], [3])
            model.hits(station, content, 3)
        elif step == "preheat" and model.can_hold(content, station):
            engine.preheat([station], [content])
            model.preheat(station, content)
        elif step == "preheat":
            with pytest.raises(InvalidInputError):
                engine.preheat([station], [content])
        elif step == "release":
            engine.release([station], [content])
            model.release(station, content)
        else:
            engine.close_period()
            assert network.renew or not copies(engine)
            model.renew(copies(engine))
        assert copies(engine) == {(k, content) for k, disk in model.disks.items() for content in disk}
        assert {k: Fraction(used) for k, used in engine.used().items()} == {
            k: model.used(k) for k in model.disks
        }
        bill = engine.charges()
        for name in ("requests", "caching", "attrition", "planned", "fills"):
            assert Fraction(getattr(bill, name)) == model.bill[name]


def random_step(draw, network, now):
    """A call on an engine, as a function. Some are refused."""
    requests = columns(pick(draw, network, draw.randint(1, 12)))
    times = sorted(now + draw.uniform(0, 8) for _ in requests[0])
    few = [column[:2] for column in requests]
    sizes = [draw.choice([None, 0, 0.2, 1, 1, 2]) for _ in requests[0]]
    down, wiped = (set(draw.sample(requests[0], draw.choice([0, 0, 1]))) for _ in range(2))
    steps = {
        lambda e: e.decide(*requests, times): 14,
        lambda e: e.add_hits(*requests, [2] * len(times), [time - 9 for time in times]): 3,
        lambda e: e.report_sizes(requests[1], sizes): 3 if network.measured else 0.5,
        lambda e: e.preheat(*few): 2,
        lambda e: e.release(*few): 1,
        lambda e: e.register([Content(id=few[1][0], size=2)]): 1,
        lambda e: e.purge(few[1][0], forget=bool(down)): 1,
        lambda e: e.set_status(down, wiped): 1,
        lambda e: e.close_period().accounts.total(): 1,
        lambda e: e.forget_cold(0.5): 1,
    }
    return draw.choices(list(steps), list(steps.values()))[0]


def attempt(step, engine):
    with contextlib.suppress(MmeError):
        return step(engine)


def everything(engine):
    closed = [(p.period, p.start, p.accounts.bill("station"), p.served) for p in engine.closed]
    tables = {content: engine.table(content) for content in engine.tables.ids}
    return tables, closed, engine.charges(), engine.events(), engine.period_bounds, engine.guarantee(1)


def started(network, contents):
    engine = Engine(network)
    engine.register(contents)
    engine.decide([network.stations[0].id], ["x"], [0])  # From now on the requests' times rule the clock.
    return engine


@settings(max_examples=40)
@given(finite_networks(list(KERNELS)), st.booleans(), SEEDS)
def test_rollbacks_replicas_and_restarts_change_nothing(workload, measured, seed):
    network, contents = workload[0].model_copy(update={"measured": measured}), workload[1]
    plain, writer, follower = (started(network, contents) for _ in range(3))
    draw = random.Random(seed)
    for n in range(25):
        writer.begin()
        for _ in range(2):
            attempt(random_step(draw, network, 5 * n + draw.choice([0, 30])), writer)
        writer.rollback()

        step = random_step(draw, network, 5 * n)
        writer.begin()
        assert attempt(step, writer) == attempt(step, plain)
        follower.apply(decode(encode(writer.changes())))
        writer.commit()
        if draw.random() < 0.2:
            writer, follower = follower, writer
        if draw.random() < 0.1:
            image, closed = decode(encode(writer.image())), writer.closed
            writer = Engine(network, cache_bytes=1)
            writer.apply(image)
            writer.closed = closed
    for engine in (writer, follower):
        for found, expected in zip(everything(engine), everything(plain), strict=True):
            assert found == expected


@settings(max_examples=40)
@given(finite_networks(list(KERNELS)), st.booleans(), SEEDS)
def test_orders_give_the_disks_and_answers_give_the_bills(workload, measured, seed):
    network = workload[0].model_copy(update={"measured": measured})
    engine, draw = started(network, workload[1]), random.Random(seed)
    held, answered = copies(engine), float(engine.charges().total - engine.charges().planned)
    for n in range(25):
        if n == 15:
            stations = [
                s.model_copy(update={"capacity": draw.choice([None, 1, 2])}) for s in network.stations
            ]
            network, closed = network.model_copy(update={"stations": tuple(stations[::-1])}), engine.closed
            engine, dropped = with_topology(engine, network, CostMatrix(network))
            engine.closed = closed
            held -= set(dropped)
        engine.begin()
        result = attempt(random_step(draw, network, 5 * n), engine)
        for action, station, content, fill_from in engine.orders:
            assert ((station, content) in held) == (action == "drop")
            assert fill_from in (None, "origin") or (fill_from, content) in held
            held ^= {(station, content)}
        engine.commit()
        assert held == copies(engine)
        for station, used in zip(network.stations, engine.used().values(), strict=True):
            assert station.capacity is None or used <= Decimal(str(station.capacity))
        if isinstance(result, dict):
            answered += sum(result["caching_cost"]) + sum(result["attrition_cost"])
    accounts = [*(period.accounts for period in engine.closed), engine.accounts()]
    total = sum((each.total() for each in accounts), Charges())
    assert measured or math.isclose(total.total - total.planned, answered, abs_tol=1e-9)
    for each in accounts:
        assert sum(each.bill("station").values(), Charges()) == each.total()
        assert sum(each.bill("provider").values(), Charges()) == each.total()
        assert sum(each.bill("content").values(), each.forgotten) == each.total()
        assert each.demand().requests == (each.total() - each.forgotten).requests


@settings(max_examples=40)
@given(finite_networks(list(KERNELS)), SEEDS)
def test_a_batch_answers_as_single_requests_do_and_every_source_holds_its_copy(workload, seed):
    network, contents = workload
    draw = random.Random(seed)
    requests = pick(draw, network, 60)
    times = [n * 1.5 + 50 * (n > 40) - draw.choice([0, 0, 4]) for n in range(60)]
    batched, single, numbered = (started(network, contents) for _ in range(3))
    answers = batched.decide(*columns(requests), times)
    # A single request cannot depend on what follows it.
    for (station, content), time, answer in zip(requests, times, rows(answers), strict=True):
        assert rows(single.decide([station], [content], [time])) == [answer]
        assert answer["fetch_from"] in ["origin", *single.table(content).holders]
    assert everything(batched) == everything(single)

    stations, ids = columns(requests)
    batch = numbered.decide_numbers(numbered.costs.numbers(stations), numbered.numbers(ids), times)
    assert [numbered.costs.sources[k] for k in batch.source] == answers["fetch_from"]
    assert everything(numbered)[1:] == everything(batched)[1:]


@settings(max_examples=40)
@given(finite_networks([name for name, kernel in KERNELS.items() if kernel.guarantee]), SEEDS)
def test_the_guarantee_holds_for_what_was_not_planned(workload, seed):
    network, contents = workload
    stations = tuple(station.model_copy(update={"capacity": None}) for station in network.stations)
    network = network.model_copy(update={"stations": stations, "renew": True, "bill_fills": False})
    engine, draw = started(network, contents), random.Random(seed)
    for n in range(8):
        attempt(lambda e: e.preheat(*columns(pick(draw, network, 1))), engine)
        engine.decide(*columns(pick(draw, network, 30)), [10 * n] * 30)
    assert len(engine.closed) == 3
    for period in engine.closed:
        bill, demand = period.accounts.total(), period.accounts.demand()
        optimum = solve(engine.costs, demand).charges.total
        assert optimum <= bill.total
        assert bill.total - bill.planned <= Decimal(period.guarantee(demand.busiest)) * optimum
