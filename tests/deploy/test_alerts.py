"""The alert rules are valid, use metrics that the controller has, and fire when they should."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"
ALERTS = {rule["alert"]: rule["expr"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"]}
#: For each alert, the values of its series when all is well and when it must fire, in promtool's notation.
CASES = {
    "MmeControllerDown": {'up{job="mme"}': ("1x60", "0x60")},
    "MmeCallsFailing": {
        'mme_refusals_total{status="404"}': ("0+600x60", "0x60"),
        'mme_refusals_total{status="503"}': ("9x60", "0+60x60"),
    },
    "MmeNetworkUnavailable": {"mme_networks_unavailable": ("0x60", "1x60")},
    "MmeStationsDown": {
        "mme_stations_down": ("2x60", "3x60"),
        "mme_stations_drained": ("2x60", "2x60"),
    },
    "MmePeriodOverdue": {"mme_period_overdue_seconds": ("2x60", "0+60x60")},
    "MmeStationsReleasingCopies": {
        "mme_releases_total": ("0+1x60", "0+20x60"),
        "mme_copies_ordered_total": ("0+100x60", "0+100x60"),
    },
    "MmeContentsForgotten": {"mme_contents_forgotten_total": ("7x60", "0x40 500x20")},
}


def case(alert, firing):
    series = [{"series": name, "values": values[firing]} for name, values in CASES[alert].items()]
    query = {
        "expr": f'count(ALERTS{{alertname="{alert}", alertstate="firing"}}) or vector(0)',
        "eval_time": "55m",
        "exp_samples": [{"labels": "{}", "value": firing}],
    }
    return {"interval": "1m", "input_series": series, "promql_expr_test": [query]}


def test_each_alert_fires_on_its_fault_and_not_otherwise(tmp_path):
    if not shutil.which("promtool"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("promtool is not installed")
    cases = [case(alert, firing) for alert in ALERTS for firing in (0, 1)]
    (tmp_path / "cases.yml").write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": cases}))
    for command in ("check", "rules", RULES), ("test", "rules", tmp_path / "cases.yml"):
        done = subprocess.run(["promtool", *command], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.usefixtures("net")
def test_the_controller_has_every_metric_that_the_rules_use(http):
    http.get("/v1/networks/nowhere")  # The first refusal starts that metric.
    present = set(re.findall(r"^mme_\w+", http.get("/metrics").text, re.MULTILINE))
    assert set(re.findall(r"mme_\w+", " ".join(ALERTS.values()))) <= present
