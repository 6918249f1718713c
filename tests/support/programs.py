"""The programs that the tests need and pip cannot give: where they are, and how to get them.

`make test` runs this file, which installs the missing ones with apt or Homebrew. The tests ask
`path_of`, so they look in the same places. It uses only the standard library.
"""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass


@dataclass(frozen=True)
class Program:
    """A program that the tests run."""

    #: Its names on PATH, and its places elsewhere. The first that exists is used.
    commands: tuple[str, ...]
    #: What follows `apt-get install`, and `brew install`.
    apt: str
    brew: str


_CHROME = "Applications/Google Chrome.app/Contents/MacOS/Google Chrome"

PROGRAMS = {
    # Homebrew has no Chromium that macOS will open, and Chrome has the same engine.
    "chromium": Program(
        ("chromium", "chromium-browser", "google-chrome", f"/{_CHROME}", f"~/{_CHROME}"),
        apt="chromium fonts-dejavu-core",
        brew="--cask google-chrome",
    ),
    "prometheus": Program(("prometheus",), apt="prometheus", brew="prometheus"),
    # It usually comes with Prometheus, but some releases of Debian package it apart.
    "promtool": Program(("promtool",), apt="promtool", brew="prometheus"),
    "curl": Program(("curl",), apt="curl", brew="curl"),
    "wget": Program(("wget",), apt="wget", brew="wget"),
}


def path_of(name):
    """Where one of `PROGRAMS` is. A test that needs a missing one fails, and is not skipped."""
    path = _find(name)
    assert path, f"These tests need {name}, which `make test` installs."
    return path


def install_missing():
    """Install what is missing, or exit with a sentence that names it."""
    if not _missing():
        return
    if shutil.which("apt-get"):
        _install_with_apt()
    elif shutil.which("brew"):
        _install_each(lambda program: ["brew", "install", *program.brew.split()])
    if missing := _missing():
        sys.exit(
            f"The tests need these programs on PATH: {', '.join(missing)}. Install them with your "
            "system's package manager, or run `make check`, which needs none of them."
        )


def _install_with_apt():
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    if os.geteuid() != 0:
        if not shutil.which("sudo"):
            return
        apt = ["sudo", *apt]
    if "prometheus" in _missing():
        print("Debian's Prometheus also starts as a system service, which the tests do not use.")
    if _run([*apt, "update"]):
        install = [*apt, "install", "-y", "--no-install-recommends"]
        _install_each(lambda program: [*install, *program.apt.split()])


def _install_each(command_for):
    """One at a time, since a package may bring the next program along."""
    for name, program in PROGRAMS.items():
        if not _find(name):
            _run(command_for(program))


def _run(command):
    """Whether the command succeeded. Its errors are shown, and its progress is not."""
    print(*command, flush=True)
    return subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0


def _missing():
    return [name for name in PROGRAMS if not _find(name)]


def _find(name):
    paths = (shutil.which(os.path.expanduser(command)) for command in PROGRAMS[name].commands)
    return next(filter(None, paths), None)


if __name__ == "__main__":
    install_missing()
