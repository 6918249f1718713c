"""Read files as points, skipping and counting the bad rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import kcenter
from kcenter.errors import InputError
from kcenter_service.records.files.columns import match_columns, no_such_column
from kcenter_service.records.files.opening import open_source, stamp
from kcenter_service.records.files.source import Source
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import to_points
from kcenter_service.records.table import Flaws, Table


@dataclass(frozen=True)
class BadRow:
    """A row that gives no point."""

    file: str
    line: int
    cause: str
    message: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.message}"


@dataclass(frozen=True)
class Part:
    """The good points of a chunk, with the table that they came from and its bad rows."""

    batch: kcenter.Batch
    table: Table
    flaws: Flaws


class Reader:
    """Passes over some files, holding one chunk at a time. Use it in a `with`.

    `layout` is given the first file, so that it can look at the columns. `on_bad_row` hears of
    each bad row in the first pass.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        layout: Callable[[Source], Layout],
        *,
        optional: Collection[str] = (),
        strict: bool = False,
        on_bad_row: Callable[[BadRow], None] = lambda row: None,
    ) -> None:
        self._paths = paths
        self._optional = optional
        self._strict = strict
        self._on_bad_row = on_bad_row
        self._passes = 0
        self._stamps = list(map(stamp, paths))
        #: Counts of the pass in progress, or of the last whole one.
        self.points = self.rejected = 0
        # The first file stays open for the first pass, since a pipe cannot be opened twice.
        with ExitStack() as stack:
            self._first = stack.enter_context(open_source(paths[0]))
            self.layout = layout(self._first)
            match_columns(self._first, self.layout, optional)
            self._opened = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @property
    def size(self) -> int | None:
        """The files' bytes; `None` if one is a pipe, which allows a single pass."""
        sizes = [each[0] for each in self._stamps if each]
        return sum(sizes) if len(sizes) == len(self._paths) else None

    def batches(self) -> Iterator[kcenter.Batch]:
        """One pass over the good points."""
        return (part.batch for part in self.parts())

    def parts(self) -> Iterator[Part]:
        """One pass over the chunks that have good points."""
        self._passes += 1
        self.points = self.rejected = 0
        self._require_unchanged()
        for place, path in enumerate(self._paths):
            if place == 0 and self._passes == 1:
                with self._opened:
                    yield from self._read(self._first)
            else:
                with open_source(path) as source:
                    yield from self._read(source)
        self._require_unchanged()

    def _read(self, source: Source) -> Iterator[Part]:
        points_before, rejected_before = self.points, self.rejected
        first_bad = None
        columns = match_columns(source, self.layout, self._optional)
        # A field that few rows have is told from a misspelt one only at the end of the file.
        unseen = [
            name
            for name in (self.layout.tags, *self.layout.keep)
            if name and name not in self._optional and columns[name] not in source.columns
        ]
        for chunk in source.chunks(columns):
            unseen = [name for name in unseen if chunk.table[name].is_empty()]
            row_number = _counting_from(self.points + self.rejected + 1)
            batch, flaws = to_points(chunk.table, self.layout, row_number)
            self.points += chunk.table.rows - len(flaws)
            self.rejected += len(flaws)
            for row, flaw in sorted(flaws.items()):
                bad = BadRow(source.name, chunk.lines[row], flaw.cause, flaw.message)
                if self._strict:
                    raise InputError(str(bad))
                first_bad = first_bad or bad
                if self._passes == 1:
                    self._on_bad_row(bad)
            if batch is not None:
                yield Part(batch, chunk.table, flaws)
        if unseen:
            raise no_such_column(source, unseen[0])
        good, bad_rows = self.points - points_before, self.rejected - rejected_before
        if first_bad and bad_rows > good:
            raise InputError(
                f"{bad_rows:,} of the {good + bad_rows:,} rows of {source.name} cannot be used, "
                f"starting with line {first_bad.line}: {first_bad.message}"
            )

    def _require_unchanged(self) -> None:
        """A certificate needs the same points in every pass."""
        if self._passes > 1:
            for path, then in zip(self._paths, self._stamps, strict=True):
                if stamp(path) != then:
                    raise InputError(f"{path} changed while it was being read.")


def _counting_from(first: int) -> Callable[[int], str]:
    return lambda row: str(first + row)
