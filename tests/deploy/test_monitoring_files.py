import json
import re
import runpy
import subprocess
from pathlib import Path

import yaml

from tests.support.programs import path_of

DEPLOY = Path(__file__).parents[2] / "deploy"


def promtool(*arguments):
    run = subprocess.run(
        [path_of("promtool"), *arguments], cwd=DEPLOY / "prometheus", capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def test_promtool_accepts_the_configuration_and_passes_the_rules_tests():
    promtool("check", "config", "--syntax-only", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")


def test_every_alert_is_seen_to_fire_and_is_documented():
    [group] = load("prometheus/alerts.yml")["groups"]
    tests = load("prometheus/alerts.test.yml")["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    manual = (DEPLOY.parent / "docs/monitoring.md").read_text()
    alerts = {rule["alert"] for rule in group["rules"]}
    assert alerts == {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert alerts == set(re.findall(r"`(Kcenter\w+)`", manual))


def test_the_dashboard_is_what_its_generator_writes():
    generator = runpy.run_path(str(DEPLOY / "grafana/dashboard.py"))
    assert generator["FILE"].read_text() == generator["build"](), "Run deploy/grafana/dashboard.py"


def test_the_dashboard_uses_the_provisioned_data_source():
    [source] = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    board = json.loads((DEPLOY / "grafana/dashboards/kcenter.json").read_text())
    users = [each for each in board["panels"] if each["type"] != "row"]
    assert {each["datasource"]["uid"] for each in users + board["templating"]["list"]} == {
        source["uid"]
    }
    interval = load("prometheus/prometheus.yml")["global"]["scrape_interval"]
    assert source["jsonData"]["timeInterval"] == interval
