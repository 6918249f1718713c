"""One reading of one source: its chunks become points, and its bad rows are counted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import kcenter
from kcenter.errors import InputError
from kcenter_service.files.columns import match_columns, no_such_column
from kcenter_service.files.hints import Hints
from kcenter_service.files.notation import Notation
from kcenter_service.files.source import Source
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import to_points
from kcenter_service.records.table import Flaws, Table

#: So many bad rows are named, and the rest only counted.
NAMED = 20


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
class Tally:
    """What some rows gave: points, the first bad rows, and the causes of the other bad ones."""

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
        if len(self.named) < NAMED:
            self.named.append(row)
        else:
            self.unnamed[row.cause] += 1

    def add(self, later: Tally) -> None:
        self.points += later.points
        for row in later.named:
            self.reject(row)
        self.unnamed += later.unnamed

    def require_mostly_good(self) -> None:
        """For a whole file: so many bad rows mean that it is being misread."""
        if self.rejected > self.points:
            first = self.named[0]
            raise InputError(
                f"{self.rejected:,} of the {self.rows:,} rows of {first.file} cannot be used, "
                f"starting with {first.unit} {first.line}: {first.message}"
            )


def scan(
    source: Source,
    layout: Layout,
    tally: Tally,
    rows_before: int = 0,
    optional: Collection[str] = (),
    on_bad_row: Callable[[BadRow], None] = lambda row: None,
    hints: Hints | None = None,
) -> Iterator[ScannedChunk]:
    """The chunks that have good points. Default ids count on from `rows_before`."""
    columns = match_columns(source, layout, optional)
    # A field that few rows have is told from a misspelt one only at the end of the file.
    unseen = [
        name
        for name in (layout.tags, *layout.keep)
        if name and name not in optional and columns[name] not in source.columns
    ]
    notation = Notation(source, layout, columns, hints or Hints())
    for chunk in source.chunks(columns):
        table = notation.read(chunk)
        unseen = [name for name in unseen if chunk.table[name].is_empty()]
        batch, flaws = to_points(table, layout, _counting_from(rows_before + tally.rows + 1))
        tally.points += chunk.table.rows - len(flaws)
        for row, flaw in sorted(flaws.items()):
            bad = BadRow(source.name, chunk.lines[row], flaw.cause, flaw.message, source.unit)
            tally.reject(bad)
            on_bad_row(bad)
        if batch is not None:
            yield ScannedChunk(batch, table, flaws)
    if unseen:
        raise no_such_column(source, unseen[0])


def _counting_from(first: int) -> Callable[[int], str]:
    return lambda row: str(first + row)
