"""The commands as people run them, on a real Kafka."""

import json
import os
import re
import signal
import subprocess
import tomllib
import uuid
from collections import Counter
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

import httpx
import numpy as np
import psutil
import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from kcenter_service import cli
from kcenter_service.demo import cities, sunset_stream
from kcenter_service.runtime.sockets import listen
from tests.support.brokers import free_ports
from tests.support.processes import HTTP, KCENTER, PATIENCE, eventually


def marked(mark):
    """The living processes that inherited `mark` in their environment."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("TEST_MARK") == mark:
                found.append(process.pid)
    return found


@contextmanager
def started(*arguments, cwd, **variables):
    """A command in the background, and a function that lists it and its descendants."""
    mark = uuid.uuid4().hex
    with subprocess.Popen(
        [KCENTER, *arguments],
        cwd=cwd,
        env=os.environ | variables | {"TEST_MARK": mark},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process, lambda: marked(mark)
        finally:
            process.kill()


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
    return process.wait(PATIENCE)


def is_ready(process, url):
    assert process.poll() is None
    with suppress(httpx.TransportError):
        return HTTP.get(f"{url}/readyz").is_success


@pytest.fixture
def project(tmp_path, bootstrap):
    """A folder with a configuration, and the port that it gives the solver."""
    (port,) = free_ports(1)
    name = uuid.uuid4().hex
    (tmp_path / "kcenter.toml").write_text(f"""
        kafka.bootstrap = "{bootstrap}"
        http.port = {port}
        worker.group = "{name}"
        [streams.shops]
        topic = "{name}"
        coords = ["lat", "lon"]
        group = "region"
        cost = "rent"
        k = 2
    """)
    return tmp_path, port


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,lat,lon,region,rent\n", "ID,1,2,EU,5\n"),
        ("", '{"id":"ID","lat":1,"lon":2,"region":"EU","rent":5}\n'),
    ],
)
def test_publish_sends_the_rows_of_a_pipe_that_stays_open(project, bootstrap, header, row):
    folder, _ = project
    topic = tomllib.loads((folder / "kcenter.toml").read_text())["streams"]["shops"]["topic"]
    consumer = Consumer({"bootstrap.servers": bootstrap, "group.id": topic})
    command = [KCENTER, "publish", "shops", "-"]
    with (
        closing(consumer),
        subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, text=True) as process,
    ):
        for name in ("first", "second"):
            process.stdin.write(header * (name == "first") + row.replace("ID", name))
            process.stdin.flush()
            if name == "first":
                eventually(lambda: topic in consumer.list_topics().topics, "the topic")
                partitions = consumer.list_topics().topics[topic].partitions
                consumer.assign([TopicPartition(topic, at, OFFSET_BEGINNING) for at in partitions])
            assert json.loads(consumer.poll(PATIENCE).value())["id"] == name
    assert process.returncode == 0


def test_publish_serve_query_and_reset(project, monkeypatch, capsys):
    folder, port = project
    monkeypatch.chdir(folder)
    header = "ID,Latitude,Longitude,region,rent\n"
    (folder / "a.csv").write_text(header + "007,40,-74,NA,5\n008,91,0,NA,5\n009,48,2,EU,5\n")

    def kcenter(arguments):
        status = cli.run(arguments.split())
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    def ask(flags=""):
        answer = json.loads(kcenter(f"query shops --fresh --json {flags}").stdout)
        return answer["points"], sorted(center["id"] for center in answer["centers"])

    with started("serve", cwd=folder) as (serve, family):
        (folder / "good.csv").write_text(header + "x,1,1,AF,1\n" * 20_000)
        assert kcenter("publish shops good.csv a.csv --strict").returncode == 2
        published = kcenter("publish shops a.csv")
        assert "Published 2 points" in published.stdout
        assert "a.csv, line 3" in published.stderr
        eventually(lambda: is_ready(serve, f"http://127.0.0.1:{port}"), "the solver")
        assert ask() == (2, ["007", "009"])

        piped = header + "010,41,-75,SA,5\n"
        subprocess.run([KCENTER, "publish", "shops", "-"], input=piped, text=True, check=True)
        assert ask("--quota NA=1") == (3, ["007"])
        assert kcenter("query shops --budget 1").returncode == 3
        assert kcenter("query shop").returncode == 2
        ask("--quota NA=1 --output q.geojson --plot q.svg")
        (feature,) = json.loads((folder / "q.geojson").read_text())["features"]
        assert feature["geometry"]["coordinates"] == [-74, 40]
        assert ">007<" in (folder / "q.svg").read_text()
        assert kcenter("replay shops --quota NA=1 --output r.csv").returncode == 0
        assert (folder / "r.csv").read_text().splitlines()[1].startswith("007,40.0,-74.0,NA,")
        assert kcenter("reset shops").returncode == 0
        assert ask("--k 3") == (3, ["007", "009", "010"])

        assert len(family()) == 3
        assert press_ctrl_c(serve) == 0
        assert family() == []


def test_a_killed_serve_takes_its_children_along(project):
    folder, port = project
    with started("serve", cwd=folder) as (serve, family):
        eventually(lambda: is_ready(serve, f"http://127.0.0.1:{port}"), "the solver")
        serve.kill()
        eventually(lambda: not family(), "the children to end")


def test_serve_stops_when_the_solver_cannot_start(project, capfd):
    folder, port = project
    with listen("127.0.0.1", port), started("serve", cwd=folder) as (serve, family):
        assert serve.wait(PATIENCE) == 2
        assert family() == []
    errors = capfd.readouterr().err
    assert f"Cannot listen on 127.0.0.1:{port}" in errors
    assert "Traceback" not in errors


def test_broker_runs_until_ctrl_c(tmp_path):
    with started("broker", "--port", "0", "--dir", "data", cwd=tmp_path) as (broker, family):
        assert re.fullmatch(r"Kafka is ready at 127\.0\.0\.1:\d+\n", broker.stdout.readline())
        assert len(family()) == 2
        assert press_ctrl_c(broker) == 0
        assert family() == []


def test_the_demo_certifies_its_answer_and_keeps_serving(tmp_path):
    variables = {"TMPDIR": str(tmp_path), "KCENTER_KAFKA__BOOTSTRAP": "127.0.0.1:1"}
    with started("demo", cwd=tmp_path, **variables) as (demo, family):
        printed = ""
        while not (serving := re.search(r"Serving at (\S+)", printed)):
            line = demo.stdout.readline()
            assert line, printed
            printed += line
        assert float(re.search(r"certified ratio +(\S+)", printed)[1]) <= 1.35

        url = f"{serving[1]}/v1/streams/cities/solution"
        answer = HTTP.get(url).json()
        assert (answer["points"], answer["rejected"]) == (234_908, 0)
        groups = Counter(center["group"] for center in answer["centers"])
        assert groups == {"AF": 3, "AS": 5, "EU": 2, "NA": 4, "OC": 3, "SA": 3}
        assert all(center["fields"]["name"] in printed for center in answer["centers"])
        assert answer["lower_bound"] <= true_radius(answer, outliers=100) <= answer["radius"]

        assert f"{serving[1]}/#stream=evening" in printed

        def drifting():
            reply = HTTP.get(url.replace("cities", "evening"), params={"effort": "quick"})
            return reply.json() if reply.json()["points"] else None

        first = eventually(drifting, "the evening's cities")
        assert (len(first["centers"]), first["rejected"]) == (12, 0)
        eventually(lambda: drifting()["centers"] != first["centers"], "the centers to move")

        assert press_ctrl_c(demo) == 0
        assert family() == []
    assert list(tmp_path.glob("kcenter-demo-*")) == []


def test_the_sun_sets_once_a_day_on_each_city_and_moves_west():
    places = [{"lon": lon} for lon in range(-175, 180, 10)]
    steps = 1_800_000_000.1 + np.linspace(0, sunset_stream.DAY_SECONDS, 101)
    seen = [city for step in pairwise(steps) for city in sunset_stream.sunsets(places, *step)]
    assert len(seen) == len(places)
    assert {(a["lon"] - b["lon"]) % 360 for a, b in pairwise(seen)} == {10}


def true_radius(answer, outliers):
    lat, lon = np.radians([(city["lat"], city["lon"]) for city in cities.points()]).T[:, :, None]
    center_lat, center_lon = np.radians([center["coords"] for center in answer["centers"]]).T
    across = np.cos(lat) * np.cos(center_lat) * np.sin((lon - center_lon) / 2) ** 2
    nearest = (np.sin((lat - center_lat) / 2) ** 2 + across).min(axis=1)
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sort(nearest)[-1 - outliers]))
