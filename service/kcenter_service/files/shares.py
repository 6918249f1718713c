"""Files cut into shares, each of which a process elsewhere can read by itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kcenter.batch import Batch
from kcenter_service.files.hints import Hints
from kcenter_service.files.opening import open_source
from kcenter_service.files.parquet import Parquet
from kcenter_service.files.scan import Tally, scan
from kcenter_service.files.unnamed import name_columns
from kcenter_service.records.layout import DEFAULT_ID, Layout

#: A run of row groups ends once it has this many coordinates.
SHARE_COORDINATES = 1 << 21


@dataclass(frozen=True)
class Share:
    """A file, or a run of a Parquet file's row groups."""

    #: Absolute, as the reader may have another working directory.
    path: Path
    name: str
    layout: Layout
    groups: range | None = None
    hints: Hints | None = None

    def batches(
        self, tally: Tally, rows_before: int = 0, rejected_before: int = 0
    ) -> Iterator[Batch]:
        with open_source(self.path, self.name, self.hints) as source:
            if isinstance(source, Parquet) and self.groups is not None:
                source.groups = self.groups
            name_columns(source, self.layout)
            for part in scan(source, self.layout, tally, rows_before, hints=self.hints or Hints()):
                # Until a row is rejected, the core's own numbers are the default ids, at no cost.
                named = (self.layout.id or DEFAULT_ID) in part.table.columns
                spelt = named or rejected_before or tally.rejected
                yield part.batch if spelt else replace(part.batch, ids=None)

    def count(self) -> Tally:
        tally = Tally()
        for _ in self.batches(tally):
            pass
        return tally


def shares_of(path: Path, layout: Layout, hints: Hints | None = None) -> list[Share]:
    """At least one."""
    with open_source(path, hints=hints) as source:
        rows = source.rows if isinstance(source, Parquet) else []
    runs: Sequence[range | None] = list(_runs(rows, SHARE_COORDINATES // layout.dimensions))
    return [Share(path.absolute(), str(path), layout, run, hints) for run in runs or [None]]


def _runs(rows: Sequence[int], enough: int) -> Iterator[range]:
    start = held = 0
    for stop, count in enumerate(rows, 1):
        held += count
        if held >= enough or stop == len(rows):
            yield range(start, stop)
            start, held = stop, 0
