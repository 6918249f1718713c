"""A file whose format has already split it into rows of values."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

from kcenter_service.files.open_file import (
    CHUNK_ROWS,
    CHUNK_VALUES,
    SAMPLE_ROWS,
    FileChunk,
    OpenFile,
    Row,
    chunk_of_rows,
)
from kcenter_service.files.raw_file import RawFile


class ListedRows(OpenFile):
    """Rows that each have a value for every column, or else are a `Flaw`."""

    can_rename_columns = True

    def __init__(self, raw: RawFile, columns: list[str], rows: Iterable[Row], unit: str) -> None:
        super().__init__(raw)
        self.columns, self.unit = columns, unit
        self._rows = iter(rows)
        self._head = list(islice(self._rows, SAMPLE_ROWS))

    def sample(self, column: str) -> list[Any]:
        position = self.columns.index(column)
        return [row[position] for _, row in self._head if isinstance(row, list)]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        positions = {name: self.columns.index(column) for name, column in columns.items()}
        rows, width = chain(self._head, self._rows), len(self.columns)
        while some := list(islice(rows, max(1, min(CHUNK_ROWS, CHUNK_VALUES // width)))):
            yield chunk_of_rows(some, positions, [None] * width)
