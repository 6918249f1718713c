"""Both distributions work away from the checkout, and the lock covers what they declare."""

import json
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import kcenter

ROOT = Path(__file__).parents[2]
WHOLE, LIBRARY = (
    tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    for folder in (ROOT, ROOT / "core")
)

USE_THE_LIBRARY = """
from importlib.util import find_spec

import kcenter

points = [[0, 0], [1, 0], [2, 0], [10, 0]]
assert kcenter.solve(points, k=2).radius == 1
assert kcenter.diversify(points, k=2).value == 10
summary = kcenter.Summary()
summary.update(points)
assert kcenter.Summary.from_bytes(summary.to_bytes()).solve(k=2).points == 4
others = "kcenter_service faust aiokafka click fastapi httpx msgspec pyarrow pydantic rich typer"
assert not [name for name in others.split() if find_spec(name)]
print(kcenter.__file__)
"""


class Environment:
    """A new virtual environment, which borrows its dependencies instead of downloading them."""

    def __init__(self, home):
        self.home = home
        venv.create(home, symlinks=True)
        (self.packages,) = home.glob("lib/*/site-packages")

    def borrow(self, requirements):
        """Link in these packages and all that they need, and no others."""
        for requirement in map(Requirement, requirements):
            if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
                continue
            lender = distribution(requirement.name)
            for top in {file.parts[0] for file in lender.files} - {"..", "__pycache__"}:
                if not (self.packages / top).exists():
                    (self.packages / top).symlink_to(lender.locate_file(top))
            self.borrow(lender.requires or [])

    def install(self, wheel, *options):
        pip = [sys.executable, "-m", "pip", "--isolated", "--python", self.home / "bin/python"]
        subprocess.run([*pip, "install", "--no-index", "--no-compile", *options, wheel], check=True)
        # Numba accepts these for the same source, and would take a minute to make them again.
        for kernel in (ROOT / "core").glob("kcenter/**/*.nb[ic]"):
            copy = self.packages / kernel.relative_to(ROOT / "core")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kernel, copy)

    def output(self, program, *arguments):
        command = [self.home / "bin" / program, *arguments]
        return subprocess.check_output(command, cwd=self.home, text=True)


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    return Environment(tmp_path / "venv")


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    def build(folder):
        target = tmp_path_factory.mktemp("dist")
        command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", target]
        subprocess.run(command, cwd=folder, check=True)
        (wheel,) = target.glob("*.whl")
        return wheel

    return {"whole": build(ROOT), "library": build(ROOT / "core")}


def files_of(wheel):
    with ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if ".dist-info/" not in name}


def test_a_wheel_works_outside_the_checkout(wheels, environment):
    assert files_of(wheels["whole"]) >= {
        "kcenter/py.typed",
        "kcenter_service/py.typed",
        "kcenter_service/broker/jars.lock",
    }
    environment.install(wheels["whole"], "--no-deps")
    # This lends the dependencies but not the checkout, as .pth files do not nest.
    (environment.packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    where = "import kcenter_service.worker, kcenter_service.server as it; print(it.__file__)"
    assert environment.output("python", "-c", where).startswith(str(environment.packages))
    (environment.home / "a.csv").write_text("lat,lon\n0,0\n0,1\n0,2\n")
    answer = json.loads(environment.output("kcenter", "solve", "a.csv", "--k", "1", "--json"))
    assert [center["id"] for center in answer["centers"]] == ["2"]


def test_the_library_works_on_its_four_dependencies_alone(wheels, environment):
    names = {Requirement(text).name for text in LIBRARY["dependencies"]}
    assert names == {"numpy", "numba", "scipy", "highspy"}
    environment.borrow(names)
    environment.install(wheels["library"])
    printed = environment.output("python", "-c", USE_THE_LIBRARY)
    assert printed.startswith(str(environment.packages))
    assert not (environment.home / "bin/kcenter").exists()


def test_the_library_is_a_part_of_the_whole_under_the_same_name(wheels):
    """With one name, pip removes either before it installs the other."""
    assert wheels["library"].name == wheels["whole"].name
    assert wheels["library"].name.startswith(f"kcenter-{kcenter.__version__}-")
    in_the_whole = {name for name in files_of(wheels["whole"]) if name.startswith("kcenter/")}
    assert files_of(wheels["library"]) == in_the_whole
    assert LIBRARY["requires-python"] == WHOLE["requires-python"]
    assert set(LIBRARY["dependencies"]) < set(WHOLE["dependencies"])
    for extra in ("dask", "sklearn"):
        assert LIBRARY["optional-dependencies"][extra] == WHOLE["optional-dependencies"][extra]


def test_the_lock_meets_every_declared_requirement():
    lines = (ROOT / "requirements-dev.lock").read_text().splitlines()
    locked = dict(line.split()[0].split("==") for line in lines if "==" in line)
    for requirements in (WHOLE["dependencies"], *WHOLE["optional-dependencies"].values()):
        for requirement in map(Requirement, requirements):
            if (name := canonicalize_name(requirement.name)) != "kcenter":
                assert name in locked, f"{name} is not locked: run `make lock`"
                assert requirement.specifier.contains(locked[name]), "run `make lock`"
