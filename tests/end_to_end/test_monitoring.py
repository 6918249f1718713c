"""A real Prometheus scrapes a worker and a solver with some of the demo's cities in a window."""

import json
import math
import re
import shutil
import time
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from kcenter_service.demo import cities
from tests.support.brokers import free_ports
from tests.support.deployment import Deployment
from tests.support.processes import HTTP, Command
from tests.support.programs import path_of

ROOT = Path(__file__).parents[2]
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/kcenter.json").read_text())
CITIES = 2000


class Prometheus(Command):
    def __init__(self, directory, **services):
        shipped = ROOT / "deploy/prometheus"
        config = yaml.safe_load((shipped / "prometheus.yml").read_text())
        (directory / "token").write_text("none")
        for job in config["scrape_configs"]:
            address = services[job["job_name"].removeprefix("kcenter-")].url.partition("//")[2]
            job.pop("dns_sd_configs", None)
            job["static_configs"] = [{"targets": [address]}]
            job["authorization"]["credentials_file"] = "token"
        (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
        shutil.copy(shipped / "alerts.yml", directory)
        self._address = f"127.0.0.1:{free_ports(1)[0]}"
        super().__init__(
            directory / "prometheus.log",
            f"--config.file={directory}/prometheus.yml",
            f"--storage.tsdb.path={directory}/data",
            f"--web.listen-address={self._address}",
            program=[path_of("prometheus")],
        )

    @property
    def url(self):
        self.until(lambda: "ready to receive web requests" in self.output, "Prometheus")
        return f"http://{self._address}"

    def values(self, query):
        reply = self.get("/api/v1/query", query=query).json()
        assert reply["status"] == "success", (query, reply)
        values = (float(each["value"][1]) for each in reply["data"]["result"])
        return [value for value in values if not math.isnan(value)]


@pytest.fixture(scope="module")
def demo(bootstrap, tmp_path_factory):
    directory = tmp_path_factory.mktemp("monitoring")
    with Deployment(bootstrap, directory, solve_share=0.5) as deployment:
        services = deployment.config.read_text().partition("[streams.")[0]
        more = 'window = "1h"\ntime = "at"\neffort = "quick"\n'
        stream = cities.SETTINGS.replace(cities.NAME, deployment.name)
        deployment.config.write_text(services + stream + more)
        worker, solver = deployment.start("worker"), deployment.start("solver")
        prometheus = Prometheus(directory, worker=worker, solver=solver)
        deployment.commands.append(prometheus)
        large = cities.points(least_population=15_000)
        points = [*islice(large, 0, 10 * CITIES, 10), {"lat": "north", "lon": 0}]
        now = time.time()
        points = [point | {"at": now} for point in points] + [points[0] | {"at": now - 7200}]
        worker.ready(), solver.ready()
        for part in range(4):
            reply = solver.post(f"{deployment.route}/points", json=points[part::4])
            assert reply.status_code == 202
        yield SimpleNamespace(
            deployment=deployment, worker=worker, solver=solver, prometheus=prometheus
        )


def families(service):
    every = text_string_to_metric_families(service.get("/metrics").text)
    return [family for family in every if family.name.startswith("kcenter_")]


def partitions(service, name):
    samples = (sample for family in families(service) for sample in family.samples)
    return {sample.labels["partition"] for sample in samples if sample.name == name}


def test_the_certificate_is_current_with_nobody_asking(demo):
    solver = demo.solver
    solver.until(lambda: solver.metric("kcenter_answer_points") == CITIES, "the gauges")
    answer = solver.get(f"{demo.deployment.route}/centers").json()
    for key in ("radius", "lower_bound", "ratio"):
        assert solver.metric(f"kcenter_answer_{key}") == answer[key]
    assert 0 < answer["lower_bound"] <= answer["radius"]
    assert solver.metric("kcenter_standing_version") == answer["version"]
    assert 1 <= solver.metric("kcenter_standing_radius_over_best") <= 1.03


def test_every_panel_has_data_and_every_rule_runs(demo):
    solver, prometheus, route = demo.solver, demo.prometheus, demo.deployment.route
    job = solver.post(f"{route}/replays", json={"k": 2, "outliers": 0}).json()
    queries = {
        target["expr"].replace("$stream", demo.deployment.name).replace("$__rate_interval", "5m")
        for panel in DASHBOARD["panels"]
        for target in panel.get("targets", [])
    }
    assert queries
    # A rate needs a sample from before the rise.
    prometheus.until(lambda: prometheus.values("kcenter_cache_hits_total"), "a scrape")

    def has_data(query):
        assert solver.get(f"{route}/solution", k=2, outliers=0).is_success
        return prometheus.values(query)

    for query in sorted(queries):
        prometheus.until(lambda query=query: has_data(query), query)
    solver.until(lambda: solver.get(f"/v1/replays/{job['id']}").json()["state"] == "done", "replay")

    ours = f'stream="{demo.deployment.name}"'
    for query in (
        f"sum(kcenter_guess_cells{{{ours}, guess='0'}}) > {CITIES / 2}",
        f"kcenter_worker_rejects_total{{{ours}, cause='type'}} == 1",
        f"kcenter_replays_total{{{ours}, state='done'}} == 1",
        f"sum(kcenter_partition_offset{{{ours}}}) == 4 and sum(kcenter_partition_lag) == 0",
        "min(kcenter_checkpoint_bytes) > 0 and min(kcenter_snapshot_bytes) > 0",
        "sum(kcenter_ready) == 2",
        "kcenter_stream_late == 1 and kcenter_stream_panes == 1",
        "kcenter_stream_window_seconds == 3600",
    ):
        prometheus.until(lambda query=query: prometheus.values(query), query)

    [selector] = DASHBOARD["templating"]["list"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", selector["query"]).groups()
    streams = prometheus.get(f"/api/v1/label/{label}/values", **{"match[]": metric}).json()
    assert streams["data"] == [demo.deployment.name]

    def rules():
        [group] = prometheus.get("/api/v1/rules").json()["data"]["groups"]
        return group["rules"]

    prometheus.until(lambda: all(rule["health"] != "unknown" for rule in rules()), "the rules")
    assert {rule["health"] for rule in rules()} == {"ok"}
    for name in set(re.findall(r"kcenter_\w+", " ".join(rule["query"] for rule in rules()))):
        assert prometheus.values(name), name


def test_the_manual_lists_exactly_the_metrics(demo):
    served = {
        family.name + "_total" * (family.type == "counter")
        for family in families(demo.worker) + families(demo.solver)
        if not family.name.endswith("_created")
    }
    assert served == set(re.findall(r"`(kcenter_\w+)`", (ROOT / "docs/monitoring.md").read_text()))


def test_no_label_comes_from_a_request(demo):
    for service in (demo.solver, demo.worker):
        service.get("/v1/streams/private")
        service.get("/private")
        service.get("/page/private.js")
        HTTP.request("PRIVATE", f"{service.url}/healthz")
        assert "private" not in service.get("/metrics").text.lower()
        assert service.metric("kcenter_http_requests_total", method="other") == 1
    asked = {"method": "GET", "route": "/v1/streams/{name}", "status": 404}
    assert demo.solver.metric("kcenter_http_requests_total", **asked) == 1


def test_series_leave_with_their_partition_to_a_worker_that_logs_json(demo, monkeypatch):
    worker = demo.worker
    assert partitions(worker, "kcenter_guess_cells") == set("0123")
    monkeypatch.setenv("KCENTER_LOG__FORMAT", "json")
    other = demo.deployment.start("worker")
    taken = other.until(lambda: re.search(r"partitions \[(\d), (\d)\]", other.output), "its share")
    worker.until(lambda: worker.partitions == 2, "the rebalance")
    for name in ("kcenter_worker_partition_lag", "kcenter_guess_scale", "kcenter_checkpoint_bytes"):
        assert partitions(worker, name) == set("0123") - set(taken.groups())
    assert other.stop() == 0
    assert {json.loads(line)["role"] for line in other.output.splitlines()} == {"worker"}
