"""Reading files for a command: the flags go in, and notes, warnings and progress come out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from kcenter import on_dask
from kcenter.errors import InfeasibleError, InputError
from kcenter.question import Question
from kcenter_service.cli import options, terminal
from kcenter_service.cli.destinations import Destinations
from kcenter_service.cli.fixed import FixedPlaces
from kcenter_service.files.dataset import NO_ROWS, Dataset
from kcenter_service.files.raw_file import matching_paths
from kcenter_service.files.reader import BadRow, RowCounts
from kcenter_service.files.standardize import require_standardizable

if TYPE_CHECKING:
    from kcenter_service.files.parts import FileParts


#: Up to this size of the files, starting processes would take longer than the work.
SMALL_BYTES = 2**26


class BadRowReporter:
    """Names the first bad rows in warnings, and counts the rest by cause."""

    def __init__(self) -> None:
        self.counts = RowCounts()

    def __call__(self, row: BadRow) -> None:
        self.counts.reject(row)
        if not self.counts.unnamed:
            terminal.warn(f"Skipped {row}")

    def finish(self) -> None:
        """Account for the rows that were not named."""
        if unnamed := self.counts.unnamed:
            causes = ", ".join(f"{cause} {rows:,}" for cause, rows in unnamed.most_common())
            terminal.warn(f"Skipped {unnamed.total():,} more rows ({causes}).")


class Input(Dataset):
    """The files of a question, read as the flags say, here or on a Dask cluster."""

    def __init__(
        self,
        files: list[Path],
        data: options.DataFlags,
        hints: options.FileFlags,
        sites: Path | None,
        cleanup: ExitStack,
        report: terminal.Report,
    ) -> None:
        self._data = data
        self._cleanup = cleanup
        self.bad_rows = BadRowReporter()
        names = data.layout_names()
        super().__init__(
            files,
            names,
            hints.hints(names["coords"]),
            cleanup,
            sites=sites,
            strict=data.strict,
            on_bad_row=self.bad_rows,
            on_note=terminal.note,
            on_progress=report,
        )
        #: The limits of the question, with the fixed centers in the files' units.
        self.limits = Question()

    def measured_fixed(self) -> Sequence[Sequence[float]] | None:
        """The fixed centers as they are measured. This standardizes, if the flags ask for it."""
        return (self.standardize(self.limits) if self._data.standardize else self.limits).fixed

    def on_dask(self, scheduler: str | None, *, sample_all: bool) -> FileParts | None:
        """Parts on a cluster, or `None` where MapReduce is better run in this process."""
        if (parts := self._parts(scheduler)) is None:
            return None
        for row in parts.counts.named:
            self._report_bad_row(row)
        self.bad_rows.counts.unnamed += parts.counts.unnamed
        self.rejected = parts.counts.rejected
        if not parts.counts.points:
            raise InputError(NO_ROWS)
        # Reading it all in this process is worth it only for a picture.
        for batch in islice(parts(), None if sample_all else 1):
            self.survey.add(batch)
        return parts

    def _parts(self, scheduler: str | None) -> FileParts | None:
        from kcenter_service.files.parts import FileParts, slices_of

        reader = self.reader
        if scheduler is None and (self.size or 0) <= SMALL_BYTES:
            return None
        if self.size is None:
            raise InputError("A scheduler's workers cannot read a pipe; name files.")
        if self._data.standardize:
            terminal.warn("With --standardize, this runs in one process.")
            return None
        files = [slices_of(path, reader.layout, reader.hints) for path in reader.paths]
        count = sum(map(len, files))
        if scheduler is None and count == 1:
            return None
        if scheduler is None and not on_dask.is_installed():
            terminal.warn(f"This runs in one process; for more, {on_dask.INSTALL}.")
            return None
        on_dask.require_installed()
        reader.require_one_crs()

        from kcenter.on_dask.cluster import connect

        cluster = self._cleanup.enter_context(connect(scheduler, lambda: count))
        if cluster.client:
            workers = len(cluster.client.nthreads())
            terminal.note(f"Parts: {count:,}. Dask workers: {workers or 'none yet, so waiting'}.")
        return FileParts(reader, files, cluster)


def not_for_pipes(flag: str) -> InputError:
    """The error for a flag that needs a second pass."""
    return InputError(
        f"{flag} reads the input again, and a pipe can be read only once; save it to a file first."
    )


@contextmanager
def open_files(
    files: list[Path],
    data: options.DataFlags,
    hints: options.FileFlags,
    question: Question,
    fixed: FixedPlaces,
    destinations: Destinations,
    doing: str,
    sites: Path | None = None,
) -> Iterator[Input]:
    """Files whose points can answer `question`. Their layout and bad rows are reported."""
    with terminal.working(doing) as report, ExitStack() as cleanup:
        opened = Input(files, data, hints, sites, cleanup, report)
        places = fixed.read(opened.layout, opened.reader.hints, opened.plane)
        opened.limits = replace(question, fixed=places)
        opened.layout.check(opened.limits)
        others = [*fixed.paths, *(matching_paths(sites) if sites else ())]
        destinations.require_apart([*opened.reader.paths, *others])
        destinations.require_places(opened.axes)
        if data.standardize:
            require_standardizable(opened.metric)
        if opened.size is None and (data.standardize or destinations.assign):
            raise not_for_pipes("--standardize" if data.standardize else "--assign")
        terminal.note(opened.description)
        try:
            yield opened
        except InfeasibleError as error:
            suggestions = opened.unknown_groups(question, [str(error)])
            raise InfeasibleError(" ".join([str(error), *suggestions])) from None
    opened.bad_rows.finish()
