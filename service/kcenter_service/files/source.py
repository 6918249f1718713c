"""What each file format provides."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from kcenter_service.records.table import Table

#: So many first rows show what a column holds.
SAMPLE_ROWS = 100
#: About how large a chunk may grow.
CHUNK_BYTES = 2**23


def rows_per_chunk(row_bytes: float, most: int = 65_536) -> int:
    """Fewer rows at a time where they are wide, so that memory stays level."""
    return max(1, min(most, int(CHUNK_BYTES / max(row_bytes, 1))))


@dataclass(frozen=True)
class Chunk:
    """Some rows of a file, and the line on which each starts."""

    table: Table
    lines: Sequence[int]


class Source(Protocol):
    """An open file. Its start has been looked at, and its rows can be read once."""

    name: str
    #: The names in the header, or those met in the first rows.
    columns: list[str]
    #: Whether later rows may have fields that `columns` lacks.
    may_have_more: bool
    #: Whether the order of `columns` means anything, as that of JSON keys does not.
    is_ordered: bool
    #: What a chunk's `lines` count: "line" or "row".
    unit: str
    #: Sentences for the user on what was detected and taken.
    notes: list[str]

    def sample(self, column: str) -> list[Any]:
        """A column's values in the first rows."""

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        """Every row. `columns` maps each name in the tables to the file's name for it."""


@runtime_checkable
class Structured(Protocol):
    """A `Source` whose format says more about its fields than a header does."""

    #: The coordinates when the user names none; empty if the format does not settle them.
    coords: tuple[str, ...]

    def knows(self, name: str) -> bool:
        """Whether `name` can be read though `columns` may not list it, as with a nested path."""
