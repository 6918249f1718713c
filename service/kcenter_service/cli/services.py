"""The commands that run until they are interrupted: `broker`, `worker`, `solver` and `serve`."""

from __future__ import annotations

import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kcenter.errors import InputError
from kcenter_service.cli import options, terminal
from kcenter_service.runtime.supervision import (
    POLL_SECONDS,
    Services,
    ServiceStopped,
    end_with_parent,
)

if TYPE_CHECKING:
    from kcenter_service.config import Settings

#: The exit status after an `InputError`.
_BAD_INPUT = 2

Supervised = Annotated[bool, typer.Option("--supervised", hidden=True)]


def broker(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free port.")] = 9092,
    directory: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Where topics are kept between runs."),
    ] = None,
) -> None:
    """Run a local Kafka on loopback."""
    from kcenter_service.broker import local_broker

    with suppress(KeyboardInterrupt), local_broker(port, directory) as bootstrap:
        print(f"Kafka is ready at {bootstrap}", flush=True)
        terminal.note("Ctrl-C stops it.")
        while True:
            time.sleep(POLL_SECONDS)


def worker(config: options.Config = None, supervised: Supervised = False) -> None:
    """Read the streams' topics, and keep a summary of each partition."""
    with suppress(KeyboardInterrupt):
        settings = _prepare("worker", config, supervised)
        from kcenter_service.worker import run_worker

        run_worker(settings)


def solver(config: options.Config = None, supervised: Supervised = False) -> None:
    """Answer questions over HTTP from the workers' summaries."""
    with suppress(KeyboardInterrupt):
        settings = _prepare("solver", config, supervised)
        from kcenter_service.server import run_solver

        run_solver(settings)


def serve(config: options.Config = None) -> None:
    """Run one worker and one solver."""
    # Checked here as well, so that a bad setting is reported once and nothing starts.
    if _settings_with_streams(config).log.format == "json":
        terminal.start_logging("serve", "json")
    try:
        with suppress(KeyboardInterrupt), Services(config) as services:
            services.start()
            while True:
                services.check()
                time.sleep(POLL_SECONDS)
    except ServiceStopped as stopped:
        if stopped.status == _BAD_INPUT:  # The child has said what is wrong.
            raise typer.Exit(_BAD_INPUT) from None
        raise


def _prepare(role: str, config: Path | None, supervised: bool) -> Settings:
    if supervised:
        end_with_parent()
    settings = _settings_with_streams(config)
    terminal.start_logging(role, settings.log.format)
    return settings


def _settings_with_streams(config: Path | None) -> Settings:
    from kcenter_service.config import DEFAULT_FILE, load_settings

    settings = load_settings(config)
    if not settings.streams:
        raise InputError(
            f"No stream is configured: add a [streams.NAME] table to {config or DEFAULT_FILE}."
        )
    return settings
