"""The manual's links, settings and commands for files, and the tables that must be complete."""

import ast
import re
import shlex
import tomllib
from pathlib import Path
from urllib.parse import parse_qs

import pytest
import typer
import yaml

import kcenter
import kcenter.sklearn
import kcenter_service.client
from kcenter.parameters import from_text, parameters_of
from kcenter_service import cli
from kcenter_service.config import load_settings
from tests.support.manual import (
    DOCS,
    PAGES,
    README,
    ROOT,
    blocks,
    command_lines,
    commands,
    examples,
    write_example_files,
)

DEPOTS = DOCS / "tutorials/depots.md"
QUESTIONS = (kcenter.Question, kcenter.DiverseQuestion)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    write_example_files(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_every_command_has_the_flags_that_it_is_shown_with():
    group = typer.main.get_command(cli.app)
    shown = commands("kcenter")
    assert len(shown) > 10
    for name, *arguments in shown:
        if name.startswith("--"):
            assert cli.run([name, *arguments]) == 0
        else:
            group.commands[name].make_context(name, arguments)
    targets = re.findall(r"^([a-z]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert {target for target, *_ in commands("make")} <= set(targets)


def test_the_commands_for_files_give_answers(checkout, capsys):
    for line in commands("kcenter", *(page for page in PAGES if page != DEPOTS)):
        # A scheduler in the manual is somebody's own cluster.
        if line[0] in ("solve", "cover", "diversify") and "--scheduler" not in line:
            assert cli.run(line) == 0, line
            assert "ratio" in capsys.readouterr().out


def test_the_depots_tutorial_gives_its_figures_and_files(checkout, capsys):
    (rows,) = blocks("csv", DEPOTS)
    assert Path("examples/towns.csv").read_text(encoding="utf-8").startswith(rows)
    for script, shown in examples("sh", DEPOTS):
        ((_, *arguments),) = command_lines(script)
        assert cli.run(arguments) == 0
        # Several sets of depots may tie, but the figures below their table are the optimum's.
        figures = shown.rpartition("\n\n")[2]
        assert "radius" in figures and capsys.readouterr().out.endswith(figures)
    assert all(
        Path(name).exists() for name in ("depots.png", "budget.png", "depots.csv", "trips.csv")
    )


def test_the_untidy_export_needs_no_flag(tmp_path, capsys):
    (export,) = blocks("csv", DOCS / "files.md")
    (tmp_path / "filialen.csv").write_text(export, encoding="utf-8")
    assert cli.run(["solve", str(tmp_path / "filialen.csv"), "--k", "1"]) == 0
    assert "50.94, 6.96" in capsys.readouterr().out


@pytest.mark.parametrize("settings", blocks("toml"), ids=lambda text: text.split()[0])
def test_every_configuration_loads(settings, tmp_path):
    (tmp_path / "kcenter.toml").write_text(settings)
    assert load_settings(tmp_path / "kcenter.toml").model_fields_set


def test_the_table_of_parameters_is_complete_and_its_forms_agree():
    table = (DOCS / "questions.md").read_text().partition("## The parameters\n\n")[2]
    listed = set()
    for row in table.partition("\n\n")[0].splitlines()[2:]:
        python, flag, url, setting = (cell.strip(" `") for cell in row.split("|")[2:6])
        name, _, literal = python.partition("=")
        listed.add(name)
        value = ast.literal_eval(literal)
        texts = parse_qs(url)
        ((text_name, (text,)),) = texts.items()
        assert shlex.split(flag) == ["--" + text_name.replace("_", "-"), text]
        assert not setting or tomllib.loads(setting) == {name: value}
        for question in QUESTIONS:
            if name in question.__dataclass_fields__:
                assert from_text(question, texts) == question(**{name: value})
    assert listed == {each.name for kind in QUESTIONS for each in parameters_of(kind)} | {"last"}


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    """By a git host's rules for anchors. Building the site checks them by its own."""

    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    broken = []
    for page in [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "examples/README.md"]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES if page != README]
    assert [path for path in paths if f"({path})" not in README.read_text()] == []


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^::: (.*)", (DOCS / "api.md").read_text(), re.MULTILINE))
    for module in (kcenter, kcenter.sklearn, kcenter_service.client):
        assert {f"{module.__name__}.{name}" for name in module.__all__} <= listed


def test_the_site_loads_nothing_from_other_hosts():
    settings = yaml.safe_load((ROOT / "mkdocs.yml").read_text())
    assert settings["theme"]["font"] is False
    # The theme fetches a repository's stars, and anything else that is given by its address.
    assert "//" not in str(settings) + (DOCS / "style.css").read_text()
    for page in PAGES:
        assert not re.search(r"!\[[^]]*\]\(\w*:?//|<(img|script|iframe)", page.read_text()), page
