"""Read files as points, skipping and counting the bad rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import kcenter
from kcenter.errors import InputError
from kcenter_service.files.columns import match_columns
from kcenter_service.files.hints import Hints
from kcenter_service.files.opening import expand, open_source, stamp
from kcenter_service.files.parquet import Parquet
from kcenter_service.files.scan import BadRow, ScannedChunk, Tally, scan
from kcenter_service.files.source import Source
from kcenter_service.files.unnamed import name_columns
from kcenter_service.records.layout import Layout


class Reader:
    """Passes over some files or patterns, holding one chunk at a time. Use it in a `with`.

    `layout` is given the first file, so that it can look at the columns. `on_bad_row` hears of
    each bad row in the first pass, and `on_note` of what was detected in each file, once.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        layout: Callable[[Source], Layout],
        *,
        optional: Collection[str] = (),
        strict: bool = False,
        on_bad_row: Callable[[BadRow], None] = lambda row: None,
        hints: Hints | None = None,
        on_note: Callable[[str], None] = lambda note: None,
    ) -> None:
        self.paths = paths = [path for given in paths for path in expand(given)]
        self._optional = optional
        self.strict = strict
        self._on_bad_row = on_bad_row
        self.hints = hints or Hints()
        self._on_note = on_note
        self._noted: set[str] = set()
        self._passes = 0
        self._stamps = list(map(stamp, paths))
        #: Counts of the files that the latest pass has finished.
        self.points = self.rejected = 0
        # The first file stays open for the first pass, since a pipe cannot be opened twice.
        with ExitStack() as stack:
            self._first = stack.enter_context(open_source(paths[0], hints=self.hints))
            self.is_parquet = isinstance(self._first, Parquet)
            try:
                self.layout = layout(self._first)
                name_columns(self._first, self.layout)
                match_columns(self._first, self.layout, optional)
            finally:
                # What was detected may explain an error.
                self._tell(self._first)
            self._opened = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @property
    def size(self) -> int | None:
        """The files' bytes; `None` if one is a pipe, which allows a single pass."""
        sizes = [each[0] for each in self._stamps if each]
        return sum(sizes) if len(sizes) == len(self.paths) else None

    def batches(self) -> Iterator[kcenter.Batch]:
        """One pass over the good points."""
        return (part.batch for part in self.parts())

    def parts(self) -> Iterator[ScannedChunk]:
        """One pass over the chunks that have good points."""
        self._passes += 1
        self.points = self.rejected = 0
        if self._passes > 1:
            self.require_unchanged()
        for place, path in enumerate(self.paths):
            if place == 0 and self._passes == 1:
                with self._opened:
                    yield from self._read(self._first)
            else:
                with open_source(path, hints=self.hints) as source:
                    yield from self._read(source)
        if self._passes > 1:
            self.require_unchanged()

    def require_unchanged(self) -> None:
        """A certificate needs the same points in every pass."""
        for path, then in zip(self.paths, self._stamps, strict=True):
            if stamp(path) != then:
                raise InputError(f"{path} changed while it was being read.")

    def _read(self, source: Source) -> Iterator[ScannedChunk]:
        name_columns(source, self.layout)
        tally, before = Tally(), self.points + self.rejected
        try:
            yield from scan(
                source, self.layout, tally, before, self._optional, self._report, hints=self.hints
            )
        finally:
            self._tell(source)
        self.points += tally.points
        self.rejected += tally.rejected
        tally.require_mostly_good()

    def _tell(self, source: Source) -> None:
        for note in source.notes:
            if note not in self._noted:
                self._noted.add(note)
                self._on_note(note)

    def _report(self, row: BadRow) -> None:
        if self.strict:
            raise InputError(str(row))
        if self._passes == 1:
            self._on_bad_row(row)
