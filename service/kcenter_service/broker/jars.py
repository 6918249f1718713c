"""Kafka's jars: pinned by hash, downloaded once into the user's cache."""

from __future__ import annotations

import hashlib
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPException
from importlib.resources import files
from pathlib import Path
from urllib.request import urlopen

from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import Progress

from kcenter.errors import KCenterError

MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2"
#: Most jars are small, so a download's time is mostly latency.
_AT_ONCE = 4
#: A connection that stays silent this long is tried again, so many times in all.
_SILENCE_SECONDS = 30
_ATTEMPTS = 3


@dataclass(frozen=True)
class Jar:
    """A jar's Maven coordinates and hash, from one line of the lock file."""

    group: str
    artifact: str
    version: str
    sha256: str

    @property
    def name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    def url(self, repository: str) -> str:
        folders = [*self.group.split("."), self.artifact, self.version]
        return "/".join([repository.rstrip("/"), *folders, self.name])

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


def locked_jars() -> list[Jar]:
    """The jars that this release runs."""
    lines = files("kcenter_service.broker").joinpath("jars.lock").read_text().splitlines()
    return [Jar(*line.replace(" ", ":").split(":")) for line in lines if not line.startswith("#")]


def fetch(jars: list[Jar]) -> list[Path]:
    """The paths of `jars`, after downloading any that is missing or damaged."""
    cache = user_cache_path("kcenter") / "jars"
    cache.mkdir(parents=True, exist_ok=True)
    paths = {jar: cache / jar.name for jar in jars}
    missing = [
        jar for jar, path in paths.items() if not (path.exists() and jar.matches(path.read_bytes()))
    ]
    if missing:
        with Progress(console=Console(stderr=True)) as bar, ThreadPoolExecutor(_AT_ONCE) as pool:
            task = bar.add_task("Downloading Apache Kafka", total=len(missing))
            for _ in pool.map(lambda jar: _download(jar, paths[jar]), missing):
                bar.advance(task)
    return list(paths.values())


def _download(jar: Jar, path: Path) -> None:
    url = jar.url(os.environ.get("MAVEN_MIRROR_URL", MAVEN_CENTRAL))
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            with urlopen(url, timeout=_SILENCE_SECONDS) as response:
                content = response.read()
            break
        except (OSError, HTTPException) as error:
            if attempt == _ATTEMPTS:
                raise KCenterError(
                    f"Cannot download {jar.name} ({error}); check the network, "
                    "or set MAVEN_MIRROR_URL to a mirror of Maven Central."
                ) from error
    if not jar.matches(content):
        raise KCenterError(f"The download of {jar.name} does not have the expected SHA-256.")
    # Renamed into place, so that a broker which starts meanwhile never sees half a file.
    partial = path.with_suffix(f".{uuid.uuid4().hex}.part")
    partial.write_bytes(content)
    partial.replace(path)
