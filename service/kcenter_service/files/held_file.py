"""A file that is held in memory, so that its columns can be compared before any is converted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any

from kcenter_service.files.columns import find_column
from kcenter_service.files.open_file import SAMPLE_ROWS, FileChunk, OpenFile
from kcenter_service.records.table import Column, Table

#: A column of zeros that every held file has. It is the coordinate of rows that need none.
NOWHERE = "\0"


class HeldFile(OpenFile):
    """All the columns of a file, and those nested fields that are `named`. It can be read again."""

    def __init__(self, file: OpenFile, named: Iterable[str] = ()) -> None:
        self.name, self.hints, self.notes, self.unit = file.name, file.hints, file.notes, file.unit
        self.coords, self.delimiter, self.is_ordered = file.coords, file.delimiter, file.is_ordered
        self.columns = list(file.columns)
        self.geometries, self.prefers_geometry = file.geometries, file.prefers_geometry
        self.crs = file.crs
        nested = (find_column(file, name) for name in named if name not in file.columns)
        self._held = dict.fromkeys([*file.columns, *filter(None, nested)])
        self._chunks = list(file.chunks({name: name for name in self._held}))
        self.lines = [line for chunk in self._chunks for line in chunk.lines]

    def can_read(self, name: str) -> bool:
        return name == NOWHERE or name in self._held

    def sample(self, column: str) -> list[Any]:
        return [*self._chunks[0].table[column].to_list()[:SAMPLE_ROWS]] if self._chunks else []

    def only(self, rows: Sequence[int]) -> HeldFile:
        """Some of its rows, in this order."""
        some = copy(self)
        some.lines = [self.lines[row] for row in rows]
        columns = {}
        for name in self._held:
            cells = [cell for chunk in self._chunks for cell in chunk.table[name].to_list()]
            columns[name] = Column(name, [cells[row] for row in rows])
        some._chunks = [FileChunk(Table(len(rows), columns), some.lines)]
        return some

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        for chunk in self._chunks:
            table = chunk.table
            named = {name: _renamed(table, column, name) for name, column in columns.items()}
            yield FileChunk(Table(table.rows, named, table.flaws), chunk.lines)


def _renamed(table: Table, column: str, name: str) -> Column:
    renamed = Column(name, [0] * table.rows) if column == NOWHERE else copy(table[column])
    renamed.name = name
    return renamed
