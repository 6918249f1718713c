"""The command `check`."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from kcenter.display import inert
from kcenter.errors import InputError, KCenterError
from kcenter_service.cli import options, terminal

if TYPE_CHECKING:
    from kcenter_service.check.findings import Finding


def check(
    config: options.Config = None,
    role: Annotated[
        Literal["worker", "solver"] | None,
        typer.Option(help="Check only what this service needs. By default, both."),
    ] = None,
) -> None:
    """Test the connection, permissions, topics and records, and say what to mend."""
    import asyncio

    from kcenter_service.check.run import check as run_checks
    from kcenter_service.config import load_settings

    terminal.silence_logging()
    settings = load_settings(config)
    if not settings.streams:
        raise InputError("There is no stream to check: add [streams.NAME] to the configuration.")
    headings: list[str] = []
    levels: Counter[str] = Counter()

    def show(heading: str, finding: Finding) -> None:
        if heading not in headings:
            headings.append(heading)
            print(heading)
        levels[finding.level] += 1
        print(f"  {finding.level:<8} {inert(finding.message)}", flush=True)

    asyncio.run(run_checks(settings, [role] if role else ["worker", "solver"], show))
    if failures := levels["failure"]:
        raise KCenterError(f"{failures} of {levels.total()} checks failed.")
