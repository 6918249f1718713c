"""The whole service on this machine: a Kafka, a worker and a solver, fed with the world's cities.

The slow steps of a first run overlap. The kernels compile from the first moment, Kafka downloads
and starts meanwhile, and each service starts as soon as its own kernels are ready.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from kcenter.errors import InputError, KCenterError
from kcenter.question import Question
from kcenter_service.broker import local_broker
from kcenter_service.broker.properties import HOST, USUAL_PORT
from kcenter_service.client.connection import HttpConnection
from kcenter_service.config import HttpSettings, Settings, load_settings
from kcenter_service.demo import cities, sunset_stream
from kcenter_service.demo.compiler import KernelCompiler
from kcenter_service.files.encode import to_records
from kcenter_service.kafka.publish import publish
from kcenter_service.runtime.sockets import listen
from kcenter_service.runtime.supervision import POLL_SECONDS, ROLES, Services, ServiceStopped

#: For each stage. It is long enough for a slow machine to compile the kernels.
_STAGE_SECONDS = 900
#: Enough of a failed service's log for a traceback.
_LOG_LINES_SHOWN = 20
_KEPT_VARIABLES = ("KCENTER_DEBUG", "KCENTER_HTTP__TOKEN", "KCENTER_HTTP__WRITE_TOKEN")


class Narrator(Protocol):
    """Where the demo says what it is doing."""

    def note(self, message: str) -> None:
        """Show a sentence."""

    def working(self, message: str) -> AbstractContextManager[Callable[[str], None]]:
        """Show a stage while it lasts. The function that it gives adds how far the stage is."""


@dataclass
class LocalDemo:
    """The stages of the demo once Kafka runs. `running_demo` makes one."""

    settings: Settings
    solver: HttpConnection
    _narrator: Narrator
    _compiler: KernelCompiler
    _services: Services
    _has_announced_compiling: bool = False

    def summarize(self, points: Iterable[Mapping[str, Any]]) -> None:
        """Publish the cities, and return when the solver has a summary of them all."""

        def records() -> Iterator[bytes]:
            self._supervise()
            for record in to_records(points):
                yield record
                self._supervise()

        self._narrator.note(f"Publishing the cities. {cities.CREDIT}")
        with self._narrator.working("Publishing"):
            publish(self.settings, self.settings.stream(cities.NAME), records())
        with self._narrator.working("Starting a worker and a solver") as show:
            for _ in self._polling("The solver did not start"):
                if self._compiler.is_compiling:
                    show("compiling their kernels")
                elif self._compiler.ready_roles() == ROLES and self._counts():
                    break
                else:
                    show("loading")
        with self._narrator.working("Summarizing") as show:
            for _ in self._polling("The worker did not read the cities"):
                if counts := self._counts():
                    if counts["points"] and counts["lag"] == 0:
                        break
                    show(f"{counts['points']:,} cities")

    def solve(self) -> dict[str, Any]:
        """The answer to the cities' default question."""
        asked = self.settings.stream(cities.NAME).question
        quotas = ", ".join(f"{name} {most}" for name, most in (asked.quotas or {}).items())
        self._narrator.note(
            f"Choosing {asked.k} centers ({quotas}) with {asked.outliers} outliers."
        )
        with self._narrator.working("Solving"):
            return self.solver.ask(cities.NAME, Question(), fresh=True)

    def publish_sunsets(self) -> None:
        """Feed the drifting stream, for as long as both services run."""

        def records() -> Iterator[bytes]:
            for batch in sunset_stream.batches():
                self._supervise()
                yield from to_records(batch)

        publish(self.settings, self.settings.stream(sunset_stream.NAME), records())

    def _polling(self, failure: str) -> Iterator[None]:
        """A turn of a loop every moment, until the loop is left or the stage is out of time."""
        deadline = time.monotonic() + _STAGE_SECONDS
        while time.monotonic() < deadline:
            self._supervise()
            yield
            time.sleep(POLL_SECONDS)
        raise KCenterError(f"{failure} in {_STAGE_SECONDS} seconds.")

    def _supervise(self) -> None:
        """Start each service whose kernels are ready, and raise if one has stopped."""
        self._services.start(self._compiler.ready_roles())
        self._services.check()
        if self._compiler.is_compiling and not self._has_announced_compiling:
            self._has_announced_compiling = True
            self._narrator.note(
                "Compiling the numerical kernels, which takes about a minute. "
                "Later runs load them from a cache."
            )

    def _counts(self) -> dict[str, Any] | None:
        """The cities' counts, or `None` while the solver is not up."""
        with suppress(KCenterError):
            return self.solver.describe(cities.NAME)
        return None


@contextmanager
def running_demo(narrator: Narrator, *, with_sunsets: bool) -> Iterator[LocalDemo]:
    """Start the compiler and Kafka. Afterwards, stop every process and delete all data."""
    _forget_overrides()
    with TemporaryDirectory(prefix="kcenter-demo-") as folder:
        home = Path(folder)
        with (home / "services.log").open("ab") as log, KernelCompiler(log) as compiler:
            narrator.note("Starting Kafka.")
            with local_broker(_usual_or_free(USUAL_PORT), home / "broker") as bootstrap:
                narrator.note(f"Kafka is at {bootstrap}.")
                streams = [cities.SETTINGS, *([sunset_stream.SETTINGS] if with_sunsets else [])]
                config = _write_config(home, bootstrap, streams)
                settings = load_settings(config)
                solver = HttpConnection(settings.http)
                try:
                    with Services(config, log) as services:
                        yield LocalDemo(settings, solver, narrator, compiler, services)
                except ServiceStopped:
                    lines = Path(log.name).read_text(errors="replace").splitlines()
                    for line in lines[-_LOG_LINES_SHOWN:]:
                        narrator.note(line)
                    raise


def _forget_overrides() -> None:
    """The user's own settings must not send the cities to a real cluster."""
    for name in list(os.environ):
        if name.upper().startswith("KCENTER_") and name.upper() not in _KEPT_VARIABLES:
            del os.environ[name]


def _usual_or_free(port: int) -> int:
    try:
        probe = listen(HOST, port)
    except InputError:
        probe = listen(HOST, 0)
    with probe:
        return int(probe.getsockname()[1])


def _write_config(home: Path, bootstrap: str, streams: list[str]) -> Path:
    port = _usual_or_free(HttpSettings().port)
    tables = [f'[kafka]\nbootstrap = "{bootstrap}"\n', f"[http]\nport = {port}\n", *streams]
    config = home / "kcenter.toml"
    config.write_text("\n".join(tables))
    return config
