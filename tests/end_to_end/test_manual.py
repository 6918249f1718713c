"""The manual's commands for streams, on one real service that has all of its streams."""

import json
import re
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from kcenter_service import cli
from tests.support.forked import ForkedCommand
from tests.support.manual import (
    DOCS,
    README,
    blocks,
    command_lines,
    commands,
    examples,
    write_example_files,
)
from tests.support.processes import eventually
from tests.support.programs import path_of

TUTORIAL = DOCS / "tutorials/stream.md"


class Service:
    """The README's stream, the tutorial's, and a `cities` that has all that the manual asks of it.

    The broker is shared, so the addresses and the topics' names differ from the manual's.
    """

    def __init__(self, bootstrap, patch):
        self.bootstrap, self._patch, self.processes = bootstrap, patch, []
        (places,), (orders,) = blocks("toml", README), blocks("toml", TUTORIAL)
        cities = places.replace("places", "cities") + 'cost = "rent"\ndiverse = 10\n'
        Path("kcenter.toml").write_text(orders + places + cities)
        self.topics = {name: uuid.uuid4().hex for name in ("places", "cities", "orders")}
        self._set(kafka__bootstrap=bootstrap, http__port=0, worker__group=uuid.uuid4().hex)
        self._set(**{f"streams__{name}__topic": topic for name, topic in self.topics.items()})
        # These only save the test's time.
        self._set(worker__snapshot_interval=0.1, metrics__solve_share=0)
        self._set(streams__orders__cells=64, streams__cities__effort="quick")

    def _set(self, **settings):
        for name, value in settings.items():
            self._patch.setenv(f"KCENTER_{name.upper()}", str(value))

    def start(self):
        config = Path("kcenter.toml").absolute()
        for role in ("worker", "solver"):
            log = config.with_name(f"{role}.log")
            self.processes.append(ForkedCommand(log, role, "--config", config))
        _, solver = (process.ready() for process in self.processes)
        self.address = solver.url.removeprefix("http://")
        self._set(http__port=self.address.rpartition(":")[2])

    def send_orders(self):
        (script,) = {tuple(line) for line in commands("python", TUTORIAL)}
        own = ["--bootstrap", self.bootstrap, "--topic", self.topics["orders"]]
        subprocess.run([sys.executable, *script, *own], check=True)

    def curl(self, *arguments):
        moved = [re.sub(r"(localhost|127.0.0.1):8080", self.address, word) for word in arguments]
        command = [path_of("curl"), "--silent", "--fail-with-body", "--noproxy", "*", *moved]
        reply = subprocess.run(command, capture_output=True, text=True)
        assert reply.returncode == 0, (arguments, reply.stdout)
        return json.loads(reply.stdout)


@pytest.fixture(scope="module")
def service(bootstrap, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    write_example_files(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        service = Service(bootstrap, patch)
        service.send_orders()  # The tutorial's topic exists before kcenter starts.
        try:
            service.start()
            yield service
        finally:
            for process in service.processes:
                process.stop()


def test_the_stream_tutorial_counts_every_order(service, capsys):
    ((script, shown),) = [pair for pair in examples("sh", TUTORIAL) if pair[1]]
    ((_, *query),) = command_lines(script)
    assert cli.run(query) == 0
    printed = capsys.readouterr().out
    # The orders are random, so only the counts repeat.
    points, centers, *distances = shown.splitlines()
    assert f"{points}\n{centers}\n" in printed
    assert all(line.partition("  ")[0] in printed for line in distances)

    service.send_orders()
    (request,) = commands("curl", TUTORIAL)
    answer = service.curl(*request)
    assert (answer["points"], answer["rejected"], len(answer["centers"])) == (9980, 20, 4)
    assert answer["lower_bound"] <= answer["radius"]


def test_the_commands_for_streams_give_answers(service, capsys):
    assert cli.run(["publish", "cities", "cities.csv"]) == 0
    assert cli.run(["query", "cities", "--fresh"]) == 0
    # Several pages publish the same file, which would count its points again.
    for line in dict.fromkeys(map(tuple, commands("kcenter"))):
        if line[0] in ("publish", "query", "replay") and line[1] in ("places", "cities"):
            capsys.readouterr()
            assert cli.run(list(line)) == 0, line
            assert "244" in capsys.readouterr().out
    job = None
    for line in commands("curl", README, DOCS / "http.md", DOCS / "replay.md"):
        job = service.curl(*(word.replace("/ID", f"/{job}") for word in line)).get("id", job)
    route = f"localhost:8080/v1/replays/{job}"
    eventually(lambda: service.curl(route)["state"] == "done", "the job")

    (client,) = blocks("py", DOCS / "python.md")
    exec(client.replace("127.0.0.1:8080", service.address), {})
    assert "2 centers of 246 points" in capsys.readouterr().out
