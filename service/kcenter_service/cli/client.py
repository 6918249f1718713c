"""Finding the solver that a command should ask."""

from __future__ import annotations

from pathlib import Path

from kcenter_service.client.connection import Solver
from kcenter_service.config import load_settings


def locate(url: str | None, config: Path | None, stream: str) -> tuple[Solver, str | None]:
    """The solver, and the stream's metric if both come from the configuration."""
    settings = load_settings(config)
    known = settings.streams.get(stream) if url is None else None
    return Solver(settings.http, url), known.layout.metric if known else None
