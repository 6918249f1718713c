"""The files of `solve` and `diversify`, read as the data flags say."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.cli import options, terminal
from kcenter_service.cli.bad_rows import BadRows
from kcenter_service.wording import listing

if TYPE_CHECKING:
    from kcenter.batch import Batch
    from kcenter_service.records.files.reader import Reader


@contextmanager
def open_files(files: list[Path], data: options.DataFlags, question: Question) -> Iterator[Reader]:
    """A reader whose points can answer `question`. Its layout and bad rows are reported."""
    from kcenter_service.records.files.columns import detect_layout
    from kcenter_service.records.files.reader import Reader

    layout_of = partial(detect_layout, **data.layout_names())
    bad_rows = BadRows()
    with Reader(files, layout_of, strict=data.strict, on_bad_row=bad_rows) as reader:
        layout = reader.layout
        layout.check(question)
        terminal.note(f"Coordinates: {listing(layout.coords, 6)}. Metric: {layout.metric}.")
        yield reader
    bad_rows.finish()


def one_pass(reader: Reader) -> Iterator[Batch]:
    """Every point, or an error if there is none."""
    yield from reader.batches()
    if not reader.points:
        raise InputError("There are no rows to choose centers from.")
