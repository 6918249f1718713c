"""The services of docker-compose.yml as processes, with only addresses and paths changed."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from kcenter_service import cli
from tests.support.brokers import free_ports
from tests.support.processes import HTTP, KCENTER, Command
from tests.support.programs import path_of

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
CITIES = 234_908
TOKEN = "from-the-shell"


class Project:
    """Each container's files lie under `root`, and its ports are free ones on loopback."""

    def __init__(self, root, bootstrap):
        self.root = root
        self.bootstrap = bootstrap
        self.commands = []
        self.ports = dict(zip(("8080", "8081", "9090"), map(str, free_ports(3)), strict=True))

    def mapped(self, text):
        text = text.replace("0.0.0.0", "127.0.0.1").replace("solver:8080", "127.0.0.1:8080")
        text = re.sub(r"\b(8080|8081|9090)\b", lambda port: self.ports[port[0]], text)
        text = re.sub(
            r"(?<![\w.])/(etc|run|prometheus)\b", lambda top: f"{self.root}{top[0]}", text
        )
        return text.replace("kafka:19092", self.bootstrap)

    def mount(self, source, target):
        if source.is_dir():
            for child in source.iterdir():
                self.mount(child, f"{target}/{child.name}")
        else:
            self.write(target, self.mapped(source.read_text()))

    def write(self, target, text):
        path = Path(self.mapped(target))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    def create(self, name):
        service = COMPOSE["services"][name]
        for source, target, *_ in (volume.split(":") for volume in service["volumes"]):
            if source not in COMPOSE["volumes"]:
                self.mount(ROOT / source, target)
        for config in service.get("configs", []):
            content = COMPOSE["configs"][config["source"]]["content"]
            variable, default = re.fullmatch(r"\${(\w+):-(.*)}", content).groups()
            self.write(config["target"], os.environ.get(variable, default))

    def start(self, name, *more):
        service = COMPOSE["services"][name]
        # A variable with no value is passed on from the shell.
        given = service.get("environment", {})
        variables = [f"{key}={value}" for key, value in given.items() if value is not None]
        entry = KCENTER if "build" in service else path_of(name)
        (workdir,) = re.findall(r"WORKDIR (/etc\S+)", (ROOT / "deploy/Dockerfile").read_text())
        program = ["env", *variables, entry]
        log = self.root / f"{name}-{len(self.commands)}.log"
        arguments = map(self.mapped, service["command"])
        command = Command(log, *arguments, *more, program=program, cwd=self.mapped(workdir))
        self.commands.append(command)
        return command

    def is_healthy(self, name):
        _, program, *arguments = COMPOSE["services"][name]["healthcheck"]["test"]
        program = sys.executable if program == "python" else path_of(program)
        command = [program, *map(self.mapped, arguments)]
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        return subprocess.run(command, capture_output=True, env=environment).returncode == 0

    def get(self, port, path, **params):
        return HTTP.get(
            f"http://127.0.0.1:{self.ports[port]}{path}",
            params=params,
            headers={"authorization": f"Bearer {TOKEN}"},
        )


@pytest.fixture
def project(tmp_path, bootstrap, monkeypatch):
    monkeypatch.setenv("KCENTER_HTTP__TOKEN", TOKEN)
    # This is about counts. The demo's test holds the same question to its ratio.
    monkeypatch.setenv("KCENTER_STREAMS__CITIES__EFFORT", "quick")
    project = Project(tmp_path, bootstrap)
    for name in ("worker", "solver", "feed", "prometheus"):
        project.create(name)
    # Compose's DNS would give the workers' addresses.
    path = tmp_path / "etc/prometheus/prometheus.yml"
    config = yaml.safe_load(path.read_text())
    for job in config["scrape_configs"]:
        for lookup in job.pop("dns_sd_configs", []):
            assert set(lookup["names"]) <= COMPOSE["services"].keys()
            job["static_configs"] = [{"targets": [f"127.0.0.1:{lookup['port']}"]}]
    path.write_text(yaml.safe_dump(config))
    yield project
    for command in project.commands:
        command.stop(signal.SIGKILL)
        print(command.log.name, command.output, sep="\n")


def test_the_containers_count_each_city_once_and_are_scraped(project):
    assert not any(map(project.is_healthy, ("worker", "solver", "prometheus")))
    services = {name: project.start(name) for name in ("worker", "solver", "prometheus")}
    feed = project.start("feed")
    for name in ("worker", "solver"):
        services[name].ready()
    for name, service in services.items():
        service.until(lambda name=name: project.is_healthy(name), f"a healthy {name}")

    def counted():
        return project.get("8080", "/v1/streams/cities").json().get("points")

    feed.until(counted, "the first cities")
    early = project.get("8080", "/v1/streams/cities/solution", fresh=True, k=3).json()
    assert 0 < early["points"] < CITIES
    assert 0 < early["lower_bound"] <= early["radius"]

    # The first feed still runs, as if it had only seemed dead. The second dies in full flow.
    second = project.start("feed", "--rate", 10_000)
    assert feed.wait() == 1
    assert "Another feed took over" in feed.output
    second.until(lambda: counted() > 10_000, "the second feed's cities")
    second.stop(signal.SIGKILL)
    assert project.start("feed", "--rate", CITIES).wait() == 0

    answer = project.get("8080", "/v1/streams/cities/solution", fresh=True).json()
    assert (answer["points"], answer["rejected"], len(answer["centers"])) == (CITIES, 0, 20)
    assert project.get("8080", "/v1/streams/places").is_success

    def scraped():
        targets = project.get("9090", "/api/v1/targets").json()["data"]["activeTargets"]
        return {target["scrapeUrl"] for target in targets if target["health"] == "up"}

    wanted = {f"http://127.0.0.1:{project.ports[port]}/metrics" for port in ("8080", "8081")}
    services["prometheus"].until(lambda: wanted <= scraped(), "a scrape of both services")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--feed"], "[streams.cities]"),
        (["--feed", "--once"], "neither --once"),
        (["--rate", "5"], "need --feed"),
    ],
)
def test_a_feed_that_cannot_run_says_why(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.run(["demo", *arguments]) == 2
    assert cause in capsys.readouterr().err
