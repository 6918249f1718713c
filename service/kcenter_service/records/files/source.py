"""What each file format provides."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from kcenter_service.records.table import Table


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

    def sample(self, column: str) -> list[Any]:
        """A column's values in the first rows."""

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        """Every row. `columns` maps each name in the tables to the file's name for it."""
