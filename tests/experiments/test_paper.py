import base64
import csv
import re
import statistics
from pathlib import Path
from xml.etree import ElementTree

import pytest

from mme_loadgen.paper import claims
from mme_loadgen.paper.experiments import DEFAULT, SCENARIOS, TREES, run_experiments
from mme_loadgen.paper.tables import policy_table
from mme_loadgen.paper.trials import ALONE, OFFLINE, ONLINE, POLICIES, Estimates

MANUAL = Path(__file__).parents[2] / "docs" / "experiments.md"


@pytest.fixture(scope="module")
def default():
    return run_experiments(range(100), [DEFAULT])


def test_the_default_scenario_gives_the_headline_results(default):
    alone, online, offline = (default.cost(DEFAULT, scheme).mean() for scheme in (ALONE, ONLINE, OFFLINE))
    assert alone >= 4 * offline
    assert alone >= 3 * online
    assert 65 <= default.savings(DEFAULT, ONLINE, ALONE, Estimates.EXACT).mean() <= 75


def test_nothing_beats_the_optimum(default):
    for scheme, estimates in default.bills[DEFAULT]:
        assert default.ratios(DEFAULT, scheme, estimates).min() >= 1
    for estimates in Estimates:
        assert (default.cost(DEFAULT, ALONE, estimates) >= default.cost(DEFAULT, ALONE)).all()


def test_the_manual_has_every_claim_and_the_present_costs(default):
    """If this fails, copy `tables.md` and the figure from `mme-loadgen paper` into the manual."""
    manual = MANUAL.read_text()
    assert policy_table(default).markdown() in manual
    for group in claims.CLAIMS.values():
        assert [claim.text for claim in group if f"| {claim.where} | {claim.text} |" not in manual] == []
    assert [rule for rule in claims.RULES if rule not in " ".join(manual.split())] == []


def test_workers_change_no_result():
    def bills(workers):
        results = run_experiments(range(3, 7), [DEFAULT, SCENARIOS[0], TREES[1]], workers=workers)
        return [
            (setting, key, each[key].tobytes()) for setting, each in results.bills.items() for key in each
        ]

    assert bills(2) == bills(1)


def test_the_command_writes_a_report_that_agrees_with_its_data(loadgen, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_RESAMPLES", 2)
    out = tmp_path / "new" / "folder"
    document = loadgen("paper", "--out", out, "--runs", 2, "--seed", 8, "--workers", 1, "--json").json()

    def rows(name, **wanted):
        sheet = csv.DictReader((out / f"{name}.csv").read_text().splitlines())
        return [row for row in sheet if wanted.items() <= row.items()]

    # A run can be had again from its seed.
    named = [word for policy in POLICIES for word in ("--policy", policy)]
    again = loadgen("policies", *named, "--requests", 500, "--seed", 9, "--json").json()
    totals = {row["scheme"]: float(row["total"]) for row in rows("runs", sweep="users", value="5", seed="9")}
    assert totals == {
        OFFLINE: again["offline"]["total"],
        ALONE: again["non_collaborative"]["total"],
        **{row["policy"]: row["online"]["total"] for row in again["policies"]},
    }

    point = {"sweep": "zipf", "value": "1.1", "estimates": "wrong ranks"}
    offline, alone = (
        [float(row["total"]) for row in rows("runs", **point, scheme=s)] for s in (OFFLINE, ALONE)
    )
    (mean,) = rows("sweeps", **point, scheme=OFFLINE)
    assert float(mean["mean"]) == pytest.approx(statistics.mean(offline))
    assert float(mean["high"]) - float(mean["low"]) == pytest.approx(12.7062 * abs(offline[0] - offline[1]))
    saved = [float(row["percent"]) for row in rows("savings", estimates="wrong ranks", scheme=OFFLINE)]
    assert saved == pytest.approx([100 * (1 - a / b) for a, b in zip(offline, alone, strict=True)])
    assert len(rows("sweeps", scheme=ONLINE)) == 10 * 6
    assert len(rows("adversary")) == 5 * len(POLICIES)
    assert [row["ours"] for row in rows("claims")] == [claim["ours"] for claim in document["claims"]]

    page = Path(document["report"]).read_text()
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith("data:") or f'id="{link[1:]}"' in page for link in links)
    images = [base64.b64decode(link.partition(",")[2]) for link in links if link.startswith("data:image")]
    assert sorted(images) == sorted(path.read_bytes() for path in out.glob("*.svg"))
    assert [ElementTree.fromstring(image).tag[-3:] for image in images] == ["svg"] * 11
    assert [path.read_bytes()[1:4] for path in out.glob("*.png")] == [b"PNG"] * 11
    assert page.count('<tr class="no">') == sum(not claim["reproduced"] for claim in document["claims"]) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--runs", 0), "--runs"),
        (("--workers", 0), "--workers"),
        (("--seed", -1), "seed must be from 0"),
        (("--seed", 2**63 - 1), "seed must be from 0"),
        (("--out", "file"), "cannot write into file: it is not a folder"),
        (("--out", "file/below"), "cannot write into file/below: Not a directory"),
    ],
)
def test_mistakes_are_found_before_the_work(loadgen, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    ran = loadgen("paper", "--out", "folder", *options)
    assert (ran.status, ran.out, len(ran.err.splitlines())) == (2, "", 1)
    assert message in ran.err
    assert not Path("folder").exists()
