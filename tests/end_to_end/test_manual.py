"""The commands, settings and links of the README and the manual."""

import csv
import json
import re
import shlex
import shutil
import subprocess
import uuid
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet
import pytest
import typer

from kcenter_service import cli
from kcenter_service.config import load_settings
from tests.support.brokers import free_ports
from tests.support.processes import Command, eventually

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, pages=PAGES):
    fence = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [block for page in pages for block in fence.findall(page.read_text())]


def commands(program, pages=PAGES):
    lines = "".join(blocks("sh", pages)).replace("\\\n", " ").splitlines()
    words = (shlex.split(line, comments=True) for line in lines)
    return [line[line.index(program) + 1 :] for line in words if program in line[:2]]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A folder with the examples, and the files of the user's own that the manual names."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    with open("examples/places.csv", encoding="utf-8") as file:
        rows = [
            row | {"x": row["lon"], "y": row["lat"], "rent": 5000} for row in csv.DictReader(file)
        ]
    for name in ("cities.csv", "shops.csv", "sites.csv"):
        with open(name, "w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    Path("data").mkdir()
    pyarrow.parquet.write_table(pyarrow.csv.read_csv("sites.csv"), "data/part.parquet")
    return tmp_path


def test_every_command_has_the_flags_that_it_is_shown_with():
    group = typer.main.get_command(cli.app)
    shown = commands("kcenter")
    assert len(shown) > 10
    for name, *arguments in shown:
        group.commands[name].make_context(name, arguments)
    targets = re.findall(r"^([a-z]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert {target for target, *_ in commands("make")} <= set(targets)


def test_the_commands_for_files_give_answers(checkout, capsys):
    for_files = [line for line in commands("kcenter") if line[0] in ("solve", "diversify")]
    # A scheduler in the manual is somebody's own cluster.
    for line in (line for line in for_files if "--scheduler" not in line):
        assert cli.run(line) == 0, line
        assert "ratio" in capsys.readouterr().out


def test_the_commands_for_streams_give_answers(checkout, bootstrap, monkeypatch, capsys):
    """The README's stream as it stands, and a `cities` that has all that the manual asks of it."""
    (port,) = free_ports(1)
    (places,) = blocks("toml", PAGES[:1])
    cities = places.replace("places", "cities") + 'cost = "rent"\ndiverse = 10\n'
    Path("kcenter.toml").write_text(places + cities)
    own = {"KAFKA__BOOTSTRAP": bootstrap, "HTTP__PORT": port, "WORKER__GROUP": uuid.uuid4().hex}
    own |= {f"STREAMS__{name}__TOPIC": uuid.uuid4().hex for name in ("PLACES", "CITIES")}
    for name, value in own.items():
        monkeypatch.setenv(f"KCENTER_{name}", str(value))

    def curl(*arguments):
        address = [re.sub(r"(localhost|127.0.0.1):8080", f"127.0.0.1:{port}", a) for a in arguments]
        command = ["curl", "--silent", "--fail-with-body", "--noproxy", "*", *address]
        return subprocess.run(command, capture_output=True, text=True)

    services = Command(checkout / "serve.log", "serve")
    try:
        services.until(lambda: curl("localhost:8080/readyz").returncode == 0, "readiness")
        assert cli.run(["publish", "cities", "cities.csv"]) == 0
        assert cli.run(["query", "cities", "--fresh"]) == 0
        for line in commands("kcenter"):
            if line[0] in ("publish", "query", "replay") and line[1] in ("places", "cities"):
                capsys.readouterr()
                assert cli.run(line) == 0, line
                assert "244" in capsys.readouterr().out
        job = None
        for line in commands("curl", [ROOT / "README.md", *ROOT.glob("docs/[hr]*.md")]):
            reply = curl(*(word.replace("/ID", f"/{job}") for word in line))
            assert reply.returncode == 0, (line, reply.stdout)
            job = json.loads(reply.stdout).get("id", job)
        eventually(lambda: '"done"' in curl(f"localhost:8080/v1/replays/{job}").stdout, "the job")
    finally:
        services.stop()


@pytest.mark.parametrize("settings", blocks("toml"), ids=lambda text: text.split()[0])
def test_every_configuration_loads(settings, tmp_path):
    (tmp_path / "kcenter.toml").write_text(settings)
    assert load_settings(tmp_path / "kcenter.toml").model_fields_set


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                path,
                anchor,
            )
    assert [page for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
