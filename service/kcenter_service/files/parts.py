"""Files as the parts of MapReduce, each of which a process elsewhere can read by itself.

A part is a whole file, or a run of row groups where the format has them. All parts are counted
first, which numbers the rows across files and finds the bad ones. Only that count's results are
reported, so neither later rounds nor retries can add to them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from kcenter.algorithms.steps.parts import InputPart, PartedSource
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter_service.files.formats import open_file, row_groups_of
from kcenter_service.files.hints import Hints
from kcenter_service.files.reader import Reader, RowCounts, scan
from kcenter_service.records.layout import DEFAULT_ID, Layout

if TYPE_CHECKING:
    from kcenter.on_dask.cluster import DaskCluster

T = TypeVar("T")
#: A run of row groups ends once it has this many coordinates.
SLICE_COORDINATES = 2**21


@dataclass(frozen=True)
class FileSlice:
    """A file, or a run of its row groups."""

    #: Absolute, as the reader may have another working directory.
    path: Path
    name: str
    layout: Layout
    groups: range | None = None
    hints: Hints | None = None

    def batches(
        self, counts: RowCounts, rows_before: int = 0, rejected_before: int = 0
    ) -> Iterator[Batch]:
        """The good points. The rows, and the bad rows, of all earlier slices settle their ids."""
        with open_file(self.path, self.hints, name=self.name, groups=self.groups) as file:
            for chunk in scan(file, self.layout, counts, rows_before=rows_before):
                # Until a row is rejected, the core's own numbers are the default ids, at no cost.
                named = (self.layout.id or DEFAULT_ID) in chunk.table.columns
                needs_ids = named or rejected_before or counts.rejected
                yield chunk.batch if needs_ids else replace(chunk.batch, ids=None)

    def count(self) -> RowCounts:
        """Read the slice only to count its rows."""
        counts = RowCounts()
        for _ in self.batches(counts):
            pass
        return counts


def slices_of(path: Path, layout: Layout, hints: Hints | None = None) -> list[FileSlice]:
    """The slices of a file, in order. There is at least one."""
    rows = row_groups_of(path, hints)
    runs: Sequence[range | None] = list(_runs(rows, SLICE_COORDINATES // layout.dimensions))
    return [FileSlice(path.absolute(), str(path), layout, run, hints) for run in runs or [None]]


def _runs(rows: Sequence[int], enough: int) -> Iterator[range]:
    start = held = 0
    for stop, count in enumerate(rows, 1):
        held += count
        if held >= enough or stop == len(rows):
            yield range(start, stop)
            start, held = stop, 0


class FileParts(PartedSource):
    """Files on a Dask cluster, where each task reads its own slice."""

    def __init__(
        self, reader: Reader, files: Sequence[Sequence[FileSlice]], cluster: DaskCluster
    ) -> None:
        from kcenter.on_dask.cluster import task  # It needs Dask, which is an extra.

        self._reader = reader
        self._cluster = cluster
        slices = [piece for file in files for piece in file]
        all_counts = cluster.compute([task("count", piece.count) for piece in slices])
        counted = iter(all_counts)
        self.counts = RowCounts()
        for file in files:
            whole = RowCounts()
            for counts in islice(counted, len(file)):
                whole.add(counts)
            if reader.strict and whole.named:
                raise InputError(str(whole.named[0]))
            whole.require_mostly_good()
            self.counts.add(whole)
        rows = accumulate((counts.rows for counts in all_counts), initial=0)
        rejected = accumulate((counts.rejected for counts in all_counts), initial=0)
        self._readings = [
            partial(_read, piece, (counts.points, counts.rejected), *before)
            for piece, counts, *before in zip(slices, all_counts, rows, rejected, strict=False)
        ]

    def __call__(self) -> Iterator[Batch]:
        for read in self._readings:
            yield from read()
        self._reader.require_unchanged()

    def reduce(
        self, metric: Metric, each: Callable[[InputPart], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        from kcenter.on_dask.cluster import task

        tasks = [task("part", partial(_run_on_part, read, metric, each)) for read in self._readings]
        result = self._cluster.fold(tasks, combine)
        self._reader.require_unchanged()
        return result


def _read(piece: FileSlice, counted: tuple[int, int], *before: int) -> Iterator[Batch]:
    counts = RowCounts()
    yield from piece.batches(counts, *before)
    if (counts.points, counts.rejected) != counted:
        raise InputError(f"{piece.name} changed while it was being read.")


def _run_on_part(
    read: Callable[[], Iterator[Batch]], metric: Metric, each: Callable[[InputPart], T]
) -> T:
    return each(InputPart.read(read(), metric))
