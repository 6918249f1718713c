"""The commands that act on one stream: `publish`, `query` and `reset`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from kcenter.errors import InputError
from kcenter.question import CoverQuestion, Question
from kcenter_service.cli import options, terminal

if TYPE_CHECKING:
    from kcenter_service.files.reader import ScannedChunk


def publish(
    stream: options.Stream,
    files: options.Files,
    hints: options.FileFlags,
    config: options.Config = None,
    strict: options.Strict = False,
) -> None:
    """Send the points in files to a stream's topic."""
    from kcenter_service.cli.reading import BadRowReporter
    from kcenter_service.config import load_settings
    from kcenter_service.files.encode import to_objects, to_records
    from kcenter_service.files.reader import Reader
    from kcenter_service.kafka.publish import publish as publish_values

    terminal.silence_logging()
    settings = load_settings(config)
    target = settings.stream(stream)
    layout = target.layout
    bad_rows = BadRowReporter()
    with Reader(
        files,
        lambda _: layout,
        optional=layout.keep,
        strict=strict,
        on_bad_row=bad_rows,
        hints=replace(hints.hints(layout.coords), stream=layout),
        on_note=terminal.note,
    ) as reader:
        # A file that failed half-way would, once mended, count its first half twice.
        if reader.size is not None:
            with terminal.working("Checking") as report:
                for _ in _reported(reader.chunks(), report):
                    pass
        with terminal.working(f"Publishing to {target.topic}") as report:
            chunks = _reported(reader.chunks(), report)
            # A record ends with its chunk, since the next chunk of a pipe may be long in coming.
            records = (each for chunk in chunks for each in to_records(to_objects(chunk, layout)))
            publish_values(settings, target, records)
    bad_rows.finish()
    skipped = f", and skipped {reader.rejected:,}" if reader.rejected else ""
    print(f"Published {reader.points:,} points to {target.topic}{skipped}.")


def _reported(chunks: Iterator[ScannedChunk], report: terminal.Report) -> Iterator[ScannedChunk]:
    rows = 0
    for chunk in chunks:
        rows += chunk.table.rows
        report(f"{rows:,} rows")
        yield chunk


def query(
    stream: options.Stream,
    question: Question,
    fixed: options.Fixed = None,
    radius: options.Radius = None,
    last: options.Last = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="First wait for all that has been published.")
    ] = False,
    standing: Annotated[
        bool,
        typer.Option("--standing", help="Get the default question's standing answer, at once."),
    ] = False,
    url: options.Url = None,
    config: options.Config = None,
    output: options.Output = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Ask the solver for a stream's centers, or with --radius for its cover."""
    from kcenter_service.cli.delivery import StreamDelivery
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.fixed import FixedPlaces
    from kcenter_service.client.connection import HttpConnection
    from kcenter_service.config import load_settings

    if standing and (question.to_dict() or last or radius is not None):
        raise InputError("--standing is for the stream's default question, so it takes no other.")
    places = FixedPlaces(fixed)
    destinations = Destinations(output, plot)
    solver = HttpConnection(load_settings(config).http, url)
    deliver = StreamDelivery(solver, stream, question, places, destinations)
    asked = (
        deliver.question if radius is None else CoverQuestion(radius, **deliver.question.to_dict())
    )
    with terminal.working("Solving"):
        if standing:
            answer = solver.centers(stream, fresh=fresh)
        else:
            answer = solver.ask(stream, asked, fresh=fresh, last=last)
    deliver(answer, as_json=as_json)


def reset(stream: options.Stream, config: options.Config = None) -> None:
    """Forget a stream's summary, so that its topic is read again."""
    from kcenter_service.config import load_settings
    from kcenter_service.kafka.cluster import reset_stream

    terminal.silence_logging()
    settings = load_settings(config)
    target = settings.stream(stream)
    reset_stream(settings, target)
    print(f"Reset {target.name}: workers will read {target.topic} again from its start.")
