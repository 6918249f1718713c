"""`kcenter demo`: the whole service on this machine, with the world's cities as its points."""

from __future__ import annotations

import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from kcenter.errors import InputError
from kcenter_service.cli import options, terminal
from kcenter_service.demo import cities, sunset_stream

#: The feed then lasts about twenty minutes.
_RATE = 200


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
        _run_locally(once=once, as_json=as_json)


def _feed(config: Path | None, rate: int) -> None:
    import asyncio

    from kcenter_service.config import load_settings
    from kcenter_service.demo.feed import publish_paced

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


def _run_locally(*, once: bool, as_json: bool) -> None:
    from kcenter_service.cli.output import show_answer
    from kcenter_service.demo.local import running_demo

    points = cities.points()
    terminal.silence_logging()
    with running_demo(terminal, with_sunsets=not once) as running:
        running.summarize(points)
        metric = running.settings.stream(cities.NAME).layout.metric
        show_answer(running.solve(), as_json=as_json, metric=metric)
        if not once:
            steps = _next_steps(running.solver.url, needs_token=bool(running.settings.http.token))
            with suppress(KeyboardInterrupt):
                print(steps, file=sys.stderr if as_json else sys.stdout, flush=True)
                running.publish_sunsets()


def _next_steps(url: str, *, needs_token: bool) -> str:
    curl = 'curl -H "Authorization: Bearer $KCENTER_HTTP__TOKEN"' if needs_token else "curl"
    return (
        f"\nSee it on a map: {url}/\n"
        f"See centers follow the sunset, in a window of {sunset_stream.WINDOW_SECONDS} "
        f"seconds: {url}/#stream={sunset_stream.NAME}\n"
        f"Serving at {url} until Ctrl-C. Ask another question:\n"
        f"  {curl} '{url}/v1/streams/{cities.NAME}/solution?k=5'\n"
        f"  {_command()} query {cities.NAME} --url {url} --k 10 --quota EU=1"
    )


def _command() -> str:
    """How to call this installation, which may be in a venv that is not active."""
    script = Path(sys.executable).with_name("kcenter")
    on_path = shutil.which("kcenter") == str(script)
    return "kcenter" if on_path or not script.exists() else shlex.quote(str(script))
