import asyncio
import contextlib
import dataclasses
import io
import json
import random
import sys

import pytest

from benchmarks.support.fault_audit import NETWORK
from mme.cli import main
from mme.errors import ConflictError, UnavailableError
from mme.model import Content
from mme.online.periods.summing_bills import GROUPINGS
from mme.online.policies.registry import KERNELS
from mme.service import reports
from mme.service.commit.idempotency import Call
from mme.service.controller import Controller
from mme.service.storage import backup
from mme.settings import Settings
from mme.store.memory import MemoryStore
from tests.store import conftest as stores

pytestmark = pytest.mark.anyio
anyio_backend, connect, cluster = stores.anyio_backend, stores.connect, stores.cluster


@pytest.fixture
def mme(monkeypatch, capfdbinary, tmp_path):
    """await mme(*arguments) gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["mme", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfdbinary.readouterr()
        return stop.value.code, out, err.decode()

    return lambda *arguments: asyncio.to_thread(run, arguments)


@pytest.fixture
def start(connect):
    async def start(address):
        return Controller(await connect(address), Settings())

    return start


@pytest.fixture
async def saved(mme, start, example, tmp_path):
    """A backup of the networks m and n, taken from mme.db."""
    controller = await start("mme.db")
    for name in "mn":
        await controller.put(name, example)
    assert await mme("export", "saved") == (0, b"", "exported networks: 2, jobs: 0\n")
    return tmp_path / "saved"


def traffic(seed, key=None):
    draw = random.Random(seed)
    stations = [station.id for station in draw.choices(NETWORK.stations[:-1], k=1500)]
    return Call(stations, [f"c{draw.randrange(40)}" for _ in stations], [seed] * 1500, key=key, batch=True)


async def live_through_everything(controller, seed):
    """Returns the answers, before and after each kind of change."""
    network, answers = await controller.network("n"), []
    topology = (await network.config.topology()).network
    stations = NETWORK.stations[: -1 if len(topology.stations) == 12 else 12]
    changed = topology.model_copy(update={"stations": stations, "links": NETWORK.links[: len(stations) - 1]})
    for number, change in enumerate(
        [
            lambda: network.close_period(None),
            lambda: network.purge("c1"),
            lambda: controller.put("n", changed, ["*"]),
            lambda: network.set_status([f"s{seed}"], up=False, reason="status", wiped=True),
            lambda: controller.count("n", Call(["s5"], ["c2"], counts=[1000])),
        ]
    ):
        answers.append(await controller.count("n", traffic(10 * seed + number)))
        await change()
    return answers


async def views(controller):
    network = await controller.network("n")
    statement = await reports.statement(network)
    tables, _ = await reports.content_tables(network, None, 1000)
    periods = range(1, statement.period)
    feeds = {s.id: (await network.orders.read(s.id, None, 10**6, 0))["orders"] for s in NETWORK.stations[:-1]}
    return (
        [statement.bill(by) for by in GROUPINGS],
        (statement.period, statement.total(), statement.served, statement.guaranteed),
        [await reports.past_bills(network, periods, by) for by in ("provider", "station")],
        {table.content.id: table for table in tables},
        {station: sorted(orders, key=lambda order: order["content"]) for station, orders in feeds.items()},
        (network.config.now.down, network.config.addresses()),
    )


@pytest.mark.parametrize("policy", ["potential", "meyerson"])
async def test_a_run_goes_on_unbroken_through_moves(mme, start, cluster, policy):
    unbroken, moved = await start("memory"), await start("mme.db")
    for controller in (unbroken, moved):
        network, _ = await controller.put("n", NETWORK.model_copy(update={"policy": policy}))
        await network.register([Content(id="c3", size=0.3, provider="acme", caching_costs={"s1": None})])
        await network.register([Content(id="never asked for", size=2)])
        await network.config.set_address("s4", "http://127.0.0.1:9")
    source = "mme.db"
    for seed, (target, shards) in enumerate([(cluster[0].url, 16), ("back.db", 1)]):
        assert await live_through_everything(moved, seed) == await live_through_everything(unbroken, seed)
        cursor = (await (await moved.network("n")).orders.read("s0", None, 1, 0))["cursor"]
        for controller in (unbroken, moved):
            await controller.count("n", traffic(99, key=f"key {seed}"))
        assert (await mme("export", "saved", "--store", source))[0] == 0
        await moved.delete("n")
        status, out, _ = await mme("import", "saved", "--store", target, "--json")
        assert (status, json.loads(out)["networks"]) == (0, [{"name": "n", "shards": shards}])

        source, moved = target, await start(target)
        with pytest.raises(ConflictError, match="before the network moved"):
            await moved.count("n", traffic(99, key=f"key {seed}"))
        assert await views(moved) == await views(unbroken)
        network = await moved.network("n")
        assert all(shard.state.engine.tables.ids for shard in network.shards)
        assert (await network.orders.read("s0", cursor, 1, 0))["reset"]
    assert await live_through_everything(moved, 2) == await live_through_everything(unbroken, 2)
    assert await views(moved) == await views(unbroken)


@pytest.mark.parametrize("shards", [1, 16])
async def test_receipts_and_finished_jobs_are_kept(start, cluster, shards):
    old, new = [await start(cluster[0].url if shards > 1 else "memory") for _ in range(2)]
    await old.put("kept", NETWORK)
    first = await old.count("kept", traffic(0, key="k"))

    async def prepare():
        return lambda **_: {"total": 18}

    job = await old.jobs.read(job_id := await old.jobs.submit(prepare), wait=60)
    data = (await backup.export(old.context.store)).to_bytes()
    await old.delete("kept")
    await backup.restore(new.context.store, backup.Backup.from_bytes(data, "saved"))
    assert await new.count("kept", traffic(0, key="k")) == first
    assert (await reports.statement(await new.network("kept"))).total().requests == 1500
    assert (await new.jobs.read(job_id))["status"] == job["status"] == "done"
    await new.delete("kept")


async def test_a_policy_that_needs_every_content_stays_in_one_shard(start, cluster, example, monkeypatch):
    monkeypatch.setitem(KERNELS, "origin", dataclasses.replace(KERNELS["origin"], shared=1))
    old, new = await start("memory"), await start(cluster[0].url)
    await old.put("whole", example.model_copy(update={"policy": "origin"}))
    assert await backup.restore(new.context.store, await backup.export(old.context.store)) == {"whole": 1}
    await new.delete("whole")


async def test_a_change_that_no_shard_has_adopted_yet_is_finished(start):
    old, new = await start("memory"), await start("memory")
    network, _ = await old.put("n", NETWORK)
    await old.count("n", traffic(0))
    await network.config.close_period(None)
    await backup.restore(new.context.store, await backup.export(old.context.store))
    assert await views(new) == await views(old)


async def test_no_network_is_replaced_and_then_none_is_added(mme, start, example, saved):
    assert (await mme("import", "saved", "--store", "new.db", "--only", "n"))[0] == 0
    status, _, error = await mme("import", "saved", "--store", "new.db")
    assert (status, "already has a network 'n', so nothing was imported" in error) == (2, True)
    assert "no network 'z'" in (await mme("import", "saved", "--store", "new.db", "--only", "z"))[2]
    assert "already in use" in (await mme("import", "saved"))[2]
    assert list(await (await start("new.db")).networks()) == ["n"]


async def test_an_import_that_fails_at_any_write_leaves_nothing(saved):
    class Failing(MemoryStore):
        async def append(self, *arguments, **options):
            self.writes -= 1
            if self.writes < 0:
                raise UnavailableError("away")
            return await super().append(*arguments, **options)

    found = []
    for writes in range(10):
        store = Failing()
        store.writes = writes
        with contextlib.suppress(UnavailableError):
            await backup.restore(store, backup.Backup.from_bytes(saved.read_bytes(), "saved"))
        found.append(sorted(await Controller(store, Settings()).networks()))
    assert found == [[]] * 9 + [["m", "n"]]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "not a backup"),
        (lambda data: b"SQLite format 3\x00" + data, "not a backup"),
        (lambda data: data[:19], "cut short"),
        (lambda data: data[:-1], "cut short"),
        (lambda data: data + b"\n", "damaged"),
        (lambda data: data[:60] + bytes([data[60] ^ 1]) + data[61:], "damaged"),
        (lambda data: data[:20] + b"\x03" + data[21:], "format version 3, and this release reads up to 2"),
    ],
)
async def test_a_spoiled_file_is_refused_before_a_store_is_made(mme, saved, spoil, cause):
    saved.write_bytes(spoil(saved.read_bytes()))
    status, _, error = await mme("import", "saved", "--store", "new.db")
    assert (status, error.count("\n"), cause in error) == (2, 1, True)
    assert not saved.with_name("new.db").exists()


async def test_export_replaces_only_a_backup(mme, saved):
    assert (await mme("export", "saved"))[0] == 0
    before = saved.read_bytes()
    for arguments, cause in {
        ("mme.db",): "is not a backup, so it is not replaced",
        ("absent/saved",): "absent/saved: cannot be written",
        ("saved", "--store", "absent.db"): "absent.db: cannot be opened",
        ("saved", "--store", "memory"): "in memory",
    }.items():
        status, _, error = await mme("export", *arguments)
        assert (status, cause in error) == (2, True), error
    assert saved.read_bytes() == before


async def test_a_backup_goes_through_a_pipe(mme, saved, monkeypatch):
    _, data, _ = await mme("export", "-")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert await mme("import", "-", "--store", "memory") == (0, b"", "imported networks: 2, jobs: 0\n")
