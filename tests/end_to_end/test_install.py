"""The distribution works away from the checkout, and the lock covers what it declares."""

import json
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path
from zipfile import ZipFile

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def test_a_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with ZipFile(wheel) as archive:
        assert set(archive.namelist()) >= {
            "kcenter/py.typed",
            "kcenter_service/py.typed",
            "kcenter_service/broker/jars.lock",
        }

    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    install = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install"]
    subprocess.run([*install, "--no-deps", "--no-index", wheel], check=True)
    # This lends the dependencies but not the checkout, as .pth files do not nest.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    def output(program, *arguments):
        return subprocess.check_output(
            [home / "bin" / program, *arguments], cwd=tmp_path, text=True
        )

    where = "import kcenter_service.worker, kcenter_service.server as it; print(it.__file__)"
    assert output("python", "-c", where).startswith(str(packages))
    (tmp_path / "a.csv").write_text("lat,lon\n0,0\n0,1\n0,2\n")
    answer = json.loads(output("kcenter", "solve", "a.csv", "--k", "1", "--json"))
    assert [center["id"] for center in answer["centers"]] == ["2"]


def test_the_lock_meets_every_declared_requirement():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "requirements-dev.lock").read_text().splitlines()
    locked = dict(line.split()[0].split("==") for line in lines if "==" in line)
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in map(Requirement, requirements):
            if (name := canonicalize_name(requirement.name)) != "kcenter":
                assert name in locked, f"{name} is not locked: run `make lock`"
                assert requirement.specifier.contains(locked[name]), "run `make lock`"
