"""Installing the programs of the tests, with stand-in package managers on a PATH of their own."""

import os
import shutil
from dataclasses import replace

import pytest

from tests.support import programs

APT_INSTALL = "apt-get -qq install -y --no-install-recommends"
CHROME = "Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
#: It logs its call, and copies in the files of each package that it is asked for.
MANAGER = """\
echo "${0##*/} $*" >> "$HOME/calls"
for word; do
    [ ! -d "$HOME/packages/$word" ] || cp -R "$HOME/packages/$word/." "$HOME"
done
"""


class System:
    """A home folder whose `bin` is the whole PATH."""

    def __init__(self, home):
        self.home = home
        (home / "bin").mkdir()
        (home / "calls").touch()
        for tool in ("cp", "env"):
            (home / "bin" / tool).symlink_to(shutil.which(tool))

    def add(self, path, script=""):
        file = self.home / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#!/bin/sh\n{script}")
        file.chmod(0o755)

    def offer(self, package, *paths):
        for path in paths or [f"bin/{package}"]:
            self.add(f"packages/{package}/{path}")

    @property
    def calls(self):
        return (self.home / "calls").read_text().splitlines()


@pytest.fixture
def system(tmp_path, monkeypatch):
    system = System(tmp_path)
    for package in ("chromium", "curl", "wget"):
        system.offer(package)
    system.offer("prometheus", "bin/prometheus", "bin/promtool")
    system.offer("google-chrome", CHROME)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    # This machine's own Chrome must not be found.
    browser = programs.PROGRAMS["chromium"]
    commands = tuple(command for command in browser.commands if not command.startswith("/"))
    monkeypatch.setitem(programs.PROGRAMS, "chromium", replace(browser, commands=commands))
    return system


def test_apt_installs_what_is_missing_and_then_is_left_alone(system):
    system.add("bin/apt-get", MANAGER)
    system.add("bin/curl")
    for _ in range(2):
        programs.install_missing()
        assert system.calls == [
            "apt-get -qq update",
            f"{APT_INSTALL} chromium fonts-dejavu-core",
            f"{APT_INSTALL} prometheus",
            f"{APT_INSTALL} wget",
        ]
    assert programs.path_of("promtool") == str(system.home / "bin/promtool")


def test_promtool_may_be_a_package_of_its_own(system):
    system.add("bin/apt-get", MANAGER)
    (system.home / "packages/prometheus/bin/promtool").unlink()
    system.offer("promtool")
    programs.install_missing()
    assert f"{APT_INSTALL} promtool" in system.calls


def test_a_user_who_is_not_root_needs_sudo_for_apt(system, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    system.add("bin/apt-get", MANAGER)
    with pytest.raises(SystemExit, match="chromium, prometheus"):
        programs.install_missing()
    assert system.calls == []

    system.add("bin/sudo", 'echo sudo >> "$HOME/calls"; exec "$@"')
    programs.install_missing()
    assert system.calls[::2] == ["sudo"] * 5


def test_homebrew_puts_its_browser_outside_the_path(system):
    system.add("bin/brew", MANAGER)
    system.add("bin/curl")
    programs.install_missing()
    assert system.calls == [
        "brew install --cask google-chrome",
        "brew install prometheus",
        "brew install wget",
    ]
    assert programs.path_of("chromium") == str(system.home / CHROME)


@pytest.mark.parametrize("failing_manager", [None, "apt-get", "brew"])
def test_what_cannot_be_installed_is_named(system, failing_manager):
    if failing_manager:
        system.add(f"bin/{failing_manager}", "exit 1")
    system.add("bin/google-chrome")
    system.add("bin/curl")
    with pytest.raises(SystemExit, match=r"PATH: prometheus, promtool, wget\. .*make check"):
        programs.install_missing()
    with pytest.raises(AssertionError, match="need wget"):
        programs.path_of("wget")
