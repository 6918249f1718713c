"""`kcenter replay`: an exact answer, from a job on the solver."""

from __future__ import annotations

import time
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter.question import Question
from kcenter_service.cli import options, terminal
from kcenter_service.questions import ReplayOptions

if TYPE_CHECKING:
    from kcenter_service.client.connection import HttpConnection

_POLL_SECONDS = 0.2
_ERRORS = {"input": InputError, "infeasible": InfeasibleError}


def replay(
    stream: options.Stream,
    question: Question,
    chosen: ReplayOptions,
    fixed: options.Fixed = None,
    url: options.Url = None,
    config: options.Config = None,
    output: options.Output = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Read a stream's topic again, for the exact radius and the outliers."""
    from kcenter_service.cli.delivery import StreamDelivery
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.fixed import FixedPlaces
    from kcenter_service.client.connection import HttpConnection
    from kcenter_service.config import load_settings

    places = FixedPlaces(fixed)
    destinations = Destinations(output, plot)
    solver = HttpConnection(load_settings(config).http, url)
    deliver = StreamDelivery(solver, stream, question, places, destinations)
    job = solver.start_replay(stream, deliver.question.to_dict() | chosen.to_dict())
    try:
        terminal.note(f"Replay {job['id']} reads {job['progress']['total']:,} offsets a pass.")
        job = _await_end(solver, job)
    except KeyboardInterrupt:
        terminal.note(f"Replay {job['id']} is {solver.cancel_replay(job['id'])['state']}.")
        raise
    if job["state"] != "done":
        raise _ERRORS.get(job["cause"], KCenterError)(job["error"] or "The replay was cancelled.")
    deliver(job["answer"], as_json=as_json)


def _await_end(solver: HttpConnection, job: dict[str, Any]) -> dict[str, Any]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    hidden = not terminal.stderr().is_terminal
    with (
        Progress(*columns, console=terminal.stderr(), transient=True, disable=hidden) as bar,
        terminal.working("Replaying") if hidden else nullcontext(lambda _: None) as report,
    ):
        task = bar.add_task("Starting", total=None)
        while job["state"] == "running":
            number, read, total = (job["progress"][name] for name in ("pass", "read", "total"))
            if number:
                doing = f"Pass {number}" if read < total else f"Solving after pass {number}"
                # Never quite complete, since a complete bar would stop its clock.
                bar.update(task, description=doing, completed=read, total=total + 1e-3)
                report(f"pass {number}, {read:,} of {total:,} offsets")
            time.sleep(_POLL_SECONDS)
            job = solver.get_replay(job["id"])
    return job
