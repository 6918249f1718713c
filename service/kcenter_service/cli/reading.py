"""The files of `solve` and `diversify`, read as the data flags say."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from kcenter import on_dask
from kcenter.batch import Batch, Source
from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.cli import options, terminal
from kcenter_service.cli.bad_rows import BadRows
from kcenter_service.records.files.columns import detect_layout
from kcenter_service.records.files.reader import Reader
from kcenter_service.records.files.shares import shares_of
from kcenter_service.wording import listing

#: Up to this size of the files, starting processes would take longer than the work.
SMALL_BYTES = 2**26
_NO_ROWS = "There are no rows to choose centers from."


class Input:
    """Open files, as a source for this process or as parts for Dask."""

    def __init__(self, reader: Reader, bad_rows: BadRows, stack: ExitStack) -> None:
        self._reader = reader
        self._bad_rows = bad_rows
        self._stack = stack
        self.metric = reader.layout.metric
        #: In bytes; `None` with a pipe.
        self.size = reader.size
        self.is_parquet = reader.is_parquet
        #: Known after a pass.
        self.rejected = 0

    def one_pass(self) -> Iterator[Batch]:
        """Every point, or an error if there is none."""
        yield from self._reader.batches()
        self.rejected = self._reader.rejected
        if not self._reader.points:
            raise InputError(_NO_ROWS)

    def on_dask(self, scheduler: str | None) -> Source | None:
        """Parts on a cluster, or `None` where MapReduce is better run in place."""
        reader = self._reader
        if scheduler is None and (self.size or 0) <= SMALL_BYTES:
            return None
        if self.size is None:
            raise InputError("A scheduler's workers cannot read a pipe; name files.")
        files = [shares_of(path, reader.layout) for path in reader.paths]
        shares = sum(map(len, files))
        if scheduler is None and shares == 1:
            return None
        if scheduler is None and not on_dask.is_installed():
            terminal.warn(f"This runs in one process; for more, {on_dask.INSTALL}.")
            return None
        on_dask.require_installed()

        from kcenter.on_dask.cluster import connect
        from kcenter_service.cli.mapreduce import FileParts

        cluster = self._stack.enter_context(connect(scheduler, lambda: shares))
        if cluster.client:
            workers = len(cluster.client.nthreads())
            terminal.note(f"Parts: {shares:,}. Dask workers: {workers or 'none yet, so waiting'}.")
        parts = FileParts(reader, files, cluster)
        self._bad_rows.add(parts.tally)
        self.rejected = parts.tally.rejected
        if not parts.tally.points:
            raise InputError(_NO_ROWS)
        return parts


@contextmanager
def open_files(files: list[Path], data: options.DataFlags, question: Question) -> Iterator[Input]:
    """Files whose points can answer `question`. Their layout and bad rows are reported."""
    layout_of = partial(detect_layout, **data.layout_names())
    bad_rows = BadRows()
    reader = Reader(files, layout_of, strict=data.strict, on_bad_row=bad_rows)
    with reader, ExitStack() as stack:
        layout = reader.layout
        layout.check(question)
        terminal.note(f"Coordinates: {listing(layout.coords, 6)}. Metric: {layout.metric}.")
        yield Input(reader, bad_rows, stack)
    bad_rows.finish()
