"""Read files as points, skipping and counting the bad rows.

`scan` reads one open file once. `Reader` makes any number of passes over several files, and checks
that each pass reads the same points.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import kcenter
from kcenter.errors import InputError
from kcenter_service.files.columns import map_axes, match_columns, no_such_column
from kcenter_service.files.crs import UNKNOWN_PLANE, Crs
from kcenter_service.files.formats import expansion_by_name, open_file
from kcenter_service.files.hints import Hints
from kcenter_service.files.notation import Notation
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.raw_file import matching_paths, size_and_time
from kcenter_service.records.flaws import Flaws
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import to_points
from kcenter_service.records.table import Table

#: So many bad rows are named, and the rest only counted.
_NAMED_ROWS = 20


@dataclass(frozen=True)
class BadRow:
    """A row that gives no point."""

    file: str
    line: int
    cause: str
    message: str
    #: What `line` counts.
    unit: str = "line"

    def __str__(self) -> str:
        return f"{self.file}, {self.unit} {self.line}: {self.message}"


@dataclass(frozen=True)
class ScannedChunk:
    """The good points of a chunk, with the table that they came from and its bad rows."""

    batch: kcenter.Batch
    table: Table
    flaws: Flaws


@dataclass
class RowCounts:
    """How many points some rows gave, with the first bad rows and the causes of the others."""

    points: int = 0
    named: list[BadRow] = field(default_factory=list)
    unnamed: Counter[str] = field(default_factory=Counter)

    @property
    def rejected(self) -> int:
        return len(self.named) + self.unnamed.total()

    @property
    def rows(self) -> int:
        return self.points + self.rejected

    def reject(self, row: BadRow) -> None:
        if len(self.named) < _NAMED_ROWS:
            self.named.append(row)
        else:
            self.unnamed[row.cause] += 1

    def add(self, later: RowCounts) -> None:
        self.points += later.points
        for row in later.named:
            self.reject(row)
        self.unnamed += later.unnamed

    def require_mostly_good(self) -> None:
        """Refuse a whole file with more bad rows than good ones, as it is being misread."""
        if self.rejected > self.points:
            first = self.named[0]
            raise InputError(
                f"{self.rejected:,} of the {self.rows:,} rows of {first.file} cannot be used, "
                f"starting with {first.unit} {first.line}: {first.message}"
            )


def scan(
    file: OpenFile,
    layout: Layout,
    counts: RowCounts,
    *,
    rows_before: int = 0,
    optional: Collection[str] = (),
    on_bad_row: Callable[[BadRow], None] = lambda row: None,
) -> Iterator[ScannedChunk]:
    """The chunks that have good points. Every row is added to `counts`.

    Default ids count on from `rows_before`, and the fields in `optional` may be absent.
    """
    file.adopt(layout)
    columns = match_columns(file, layout, optional)
    # A field that few rows have is told from a misspelt one only at the end of the file.
    unseen = [
        name
        for name in (layout.tags, *layout.keep)
        if name and name not in optional and columns[name] not in file.columns
    ]
    notation = Notation(file, layout, columns)
    for chunk in file.chunks(columns):
        table = notation.read(chunk)
        unseen = [name for name in unseen if chunk.table[name].is_empty()]
        batch, flaws = to_points(table, layout, _counting_from(rows_before + counts.rows + 1))
        counts.points += chunk.table.rows - len(flaws)
        for row, flaw in sorted(flaws.items()):
            bad = BadRow(file.name, chunk.lines[row], flaw.cause, flaw.message, file.unit)
            counts.reject(bad)
            on_bad_row(bad)
        if batch is not None:
            yield ScannedChunk(batch, table, flaws)
    if unseen:
        raise no_such_column(file, unseen[0])


def _counting_from(first: int) -> Callable[[int], str]:
    return lambda row: str(first + row)


class Reader:
    """Passes over some files or patterns, holding one chunk at a time. Use it in a `with`.

    `layout` is given the first file, so that it can look at the columns. `on_bad_row` is called
    for each bad row in the first pass, and `on_note` once for each thing detected in a file. With
    `strict`, a bad row is an error. The fields in `optional` may be absent.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        layout: Callable[[OpenFile], Layout],
        *,
        optional: Collection[str] = (),
        strict: bool = False,
        on_bad_row: Callable[[BadRow], None] = lambda row: None,
        hints: Hints | None = None,
        on_note: Callable[[str], None] = lambda note: None,
    ) -> None:
        self.paths = paths = [path for given in paths for path in matching_paths(given)]
        self._optional = optional
        self.strict = strict
        self._on_bad_row = on_bad_row
        self.hints = hints
        self._on_note = on_note
        self._noted: set[str] = set()
        self._passes = 0
        #: The first file that has each CRS.
        self._systems: dict[Crs, str] = {}
        self._sizes_and_times = list(map(size_and_time, paths))
        #: Counts of the files that the latest pass has finished.
        self.points = self.rejected = 0
        # The first file stays open for the first pass, since a pipe cannot be opened twice.
        with ExitStack() as stack:
            self._first = stack.enter_context(open_file(paths[0], self.hints))
            try:
                self.layout = layout(self._first)
                self._first.adopt(self.layout)
                columns = match_columns(self._first, self.layout, optional)
                #: Set if the coordinates are the x and y of the first file's geometries.
                self.on_map = map_axes(self._first, self.layout, columns)
            finally:
                # What was detected may explain an error.
                self._report_notes(self._first)
            self._opened = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @property
    def size(self) -> int | None:
        """The files' bytes; `None` if one is a pipe, which allows a single pass."""
        sizes = [each[0] for each in self._sizes_and_times if each]
        return sum(sizes) if len(sizes) == len(self.paths) else None

    @property
    def expansion(self) -> float:
        """About how many times their size the files hold."""
        return max(self._first.expansion, *map(expansion_by_name, self.paths))

    def batches(self) -> Iterator[kcenter.Batch]:
        """One pass over the good points."""
        return (chunk.batch for chunk in self.chunks())

    def chunks(self) -> Iterator[ScannedChunk]:
        """One pass over the chunks that have good points."""
        self._passes += 1
        self.points = self.rejected = 0
        if self._passes > 1:
            self.require_unchanged()
        for index, path in enumerate(self.paths):
            if index == 0 and self._passes == 1:
                with self._opened:
                    yield from self._read(self._first)
            else:
                with open_file(path, self.hints) as file:
                    yield from self._read(file)
        if self._passes > 1:
            self.require_unchanged()

    def require_unchanged(self) -> None:
        """Refuse files that have changed, as a certificate needs the same points in every pass."""
        for path, then in zip(self.paths, self._sizes_and_times, strict=True):
            if size_and_time(path) != then:
                raise InputError(f"{path} changed while it was being read.")

    def require_one_crs(self) -> None:
        """What a pass checks of each file's CRS, for files that are read elsewhere."""
        for path in self.paths:
            with open_file(path, self.hints) as file:
                self._check_crs(file)

    def _check_crs(self, file: OpenFile) -> None:
        if len(self.paths) == 1:
            return
        file.adopt(self.layout)
        axes = map_axes(file, self.layout, match_columns(file, self.layout, self._optional))
        if axes and axes.crs != UNKNOWN_PLANE:
            self._systems.setdefault(axes.crs, file.name)
        elif self._systems:
            file.note(
                f"It states no CRS, so it is taken to be in {next(iter(self._systems)).name}."
            )
        if len(self._systems) > 1:
            both = ", and ".join(f"{name} is in {crs.name}" for crs, name in self._systems.items())
            raise InputError(f"{both}; save them in one CRS, or give --metric haversine.")

    def _read(self, file: OpenFile) -> Iterator[ScannedChunk]:
        counts, before = RowCounts(), self.points + self.rejected
        try:
            self._check_crs(file)
            yield from scan(
                file,
                self.layout,
                counts,
                rows_before=before,
                optional=self._optional,
                on_bad_row=self._report_bad_row,
            )
        finally:
            self._report_notes(file)
        self.points += counts.points
        self.rejected += counts.rejected
        counts.require_mostly_good()

    def _report_notes(self, file: OpenFile) -> None:
        for note in file.notes:
            if note not in self._noted:
                self._noted.add(note)
                self._on_note(note)

    def _report_bad_row(self, row: BadRow) -> None:
        if self.strict:
            raise InputError(str(row))
        if self._passes == 1:
            self._on_bad_row(row)
