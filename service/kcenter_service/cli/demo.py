"""`kcenter demo`: the whole service on this machine, with the world's cities as its points."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from kcenter.errors import InputError, KCenterError
from kcenter.question import Question
from kcenter_service.cli import options, terminal
from kcenter_service.cli.processes import Services, ServiceStopped, running_services
from kcenter_service.demo import cities, sunset_stream
from kcenter_service.runtime.sockets import listen

if TYPE_CHECKING:
    from kcenter_service.client.connection import HttpConnection

_HOST = "127.0.0.1"
#: Long enough for a first run on a slow machine, which compiles the kernels.
_PATIENCE_SECONDS = 900
_LOG_LINES_SHOWN = 20
#: The feed then lasts about twenty minutes.
_RATE = 200
_KEPT_VARIABLES = ("KCENTER_DEBUG", "KCENTER_HTTP__TOKEN", "KCENTER_HTTP__WRITE_TOKEN")


def demo(
    once: Annotated[bool, typer.Option("--once", help="Stop after the answer.")] = False,
    as_json: options.AsJson = False,
    feed: Annotated[
        bool, typer.Option("--feed", help="Only publish the cities, to the configured Kafka.")
    ] = False,
    rate: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"Cities a second for --feed; by default {_RATE}."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The configuration for --feed; by default kcenter.toml."),
    ] = None,
) -> None:
    """Stream the world's cities through a local Kafka, and choose 20."""
    if feed and (once or as_json):
        raise InputError("--feed prints no answer, so it takes neither --once nor --json.")
    if not feed and (rate or config):
        raise InputError("--rate and --config need --feed.")
    if feed:
        with suppress(KeyboardInterrupt):
            _feed(config, rate or _RATE)
    else:
        _run_locally(once, as_json)


def _feed(config: Path | None, rate: int) -> None:
    import asyncio

    from kcenter_service.config import load_settings
    from kcenter_service.kafka.paced import publish_paced

    settings = load_settings(config)
    if cities.NAME not in settings.streams:
        raise InputError(
            f"--feed needs a [streams.{cities.NAME}] table in the configuration, with "
            'coords = ["lat", "lon"].'
        )
    stream = settings.stream(cities.NAME)
    points = cities.scattered()

    def announce(done: int) -> None:
        left = len(points) - done
        terminal.note(f"{left:,} cities to publish, {rate:,} a second. {cities.CREDIT}")

    terminal.silence_logging()
    asyncio.run(publish_paced(settings, stream, points, rate, announce))
    terminal.note(f"All {len(points):,} cities are in the topic {stream.topic}.")


def _run_locally(once: bool, as_json: bool) -> None:
    from kcenter_service.broker import local_broker
    from kcenter_service.cli.output import show_answer
    from kcenter_service.client.connection import HttpConnection
    from kcenter_service.config import load_settings
    from kcenter_service.files.encode import to_records
    from kcenter_service.kafka.publish import publish

    points = cities.points()
    terminal.silence_logging()
    _forget_overrides()
    with ExitStack() as stack:
        home = Path(stack.enter_context(TemporaryDirectory(prefix="kcenter-demo-")))
        terminal.note("Starting Kafka.")
        bootstrap = stack.enter_context(local_broker(_usual_or_free(9092), home / "broker"))
        config = _write_config(home, bootstrap, _usual_or_free(8080), once)
        settings = load_settings(config)
        stream = settings.stream(cities.NAME)
        solver = HttpConnection(settings.http)

        terminal.note(f"Kafka is at {bootstrap}. Starting a worker and a solver.")
        services = stack.enter_context(_logged_services(config, home / "services.log"))
        terminal.note(f"Publishing the cities. {cities.CREDIT}")
        publish(settings, stream, to_records(points))
        terminal.note("Waiting for the summary; a first run also compiles the kernels.")
        with terminal.working("Summarizing"):
            _wait_until_read(solver, services)
        asked = stream.question
        quotas = ", ".join(f"{name} {most}" for name, most in (asked.quotas or {}).items())
        terminal.note(f"Choosing {asked.k} centers ({quotas}) with {asked.outliers} outliers.")
        with terminal.working("Solving"):
            answer = solver.ask(stream.name, Question(), fresh=True)
        show_answer(answer, as_json=as_json, metric=stream.layout.metric)
        if not once:
            url = solver.url
            header = ' -H "Authorization: Bearer $KCENTER_HTTP__TOKEN"'
            curl = "curl" + (header if settings.http.token else "")
            invitation = (
                f"\nSee it on a map: {url}/\n"
                f"See centers follow the sunset, in a window of {sunset_stream.WINDOW_SECONDS} "
                f"seconds: {url}/#stream={sunset_stream.NAME}\n"
                f"Serving at {url} until Ctrl-C. Ask another question:\n"
                f"  {curl} '{url}/v1/streams/{stream.name}/solution?k=5'\n"
                f"  {_command()} query {stream.name} --url {url} --k 10 --quota EU=1"
            )
            print(invitation, file=sys.stderr if as_json else sys.stdout, flush=True)
            with suppress(KeyboardInterrupt):
                publish(settings, settings.stream(sunset_stream.NAME), _evening_records(services))


def _evening_records(services: Services) -> Iterator[bytes]:
    """The drifting stream, for as long as both services run."""
    from kcenter_service.files.encode import to_records

    for batch in sunset_stream.batches():
        services.check()
        yield from to_records(batch)


def _forget_overrides() -> None:
    """The user's own settings must not send the cities to a real cluster."""
    for name in list(os.environ):
        if name.upper().startswith("KCENTER_") and name.upper() not in _KEPT_VARIABLES:
            del os.environ[name]


def _usual_or_free(port: int) -> int:
    try:
        probe = listen(_HOST, port)
    except InputError:
        probe = listen(_HOST, 0)
    with probe:
        return int(probe.getsockname()[1])


def _write_config(home: Path, bootstrap: str, port: int, once: bool) -> Path:
    streams = cities.SETTINGS if once else f"{cities.SETTINGS}\n{sunset_stream.SETTINGS}"
    config = home / "kcenter.toml"
    config.write_text(f'[kafka]\nbootstrap = "{bootstrap}"\n\n[http]\nport = {port}\n\n{streams}')
    return config


@contextmanager
def _logged_services(config: Path, log: Path) -> Iterator[Services]:
    """The services, whose log is shown only if one of them fails."""
    try:
        with log.open("ab") as file, running_services(config, file) as services:
            yield services
    except ServiceStopped:
        for line in log.read_text(errors="replace").splitlines()[-_LOG_LINES_SHOWN:]:
            terminal.note(line)
        raise


def _wait_until_read(solver: HttpConnection, services: Services) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        services.check()
        with suppress(KCenterError):  # The solver is not up yet.
            state = solver.describe(cities.NAME)
            if state["points"] and not state["lag"]:
                return
        time.sleep(0.25)
    raise KCenterError(f"The worker did not read the cities in {_PATIENCE_SECONDS} seconds.")


def _command() -> str:
    """How to call this installation, which may be in a venv that is not active."""
    script = Path(sys.executable).with_name("kcenter")
    on_path = shutil.which("kcenter") == str(script)
    return "kcenter" if on_path or not script.exists() else shlex.quote(str(script))
