"""Parquet, a few thousand rows and only the wanted columns at a time."""

from collections.abc import Iterator, Mapping
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from kcenter_service.files.arrow_file import reading, to_chunks
from kcenter_service.files.source import SAMPLE_ROWS, Chunk, rows_per_chunk
from kcenter_service.records.arrow import ArrowColumn

#: The last byte starts a page's header or the footer, and tells it from a CSV column PAR1.
MAGIC = b"PAR1\x15"
_BUFFER_BYTES = 2**20


class Parquet:
    """A `Source`. Narrow `groups` to read only a run of its row groups."""

    may_have_more = False
    is_ordered = True
    unit = "row"

    def __init__(self, name: str, binary: IO[bytes]) -> None:
        self.name = name
        self.notes: list[str] = []
        with reading(self.name, "Parquet"):
            self._file = pq.ParquetFile(binary, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            self.columns: list[str] = self._file.schema_arrow.names
            self.groups = range(self._file.num_row_groups)
            described = list(map(self._file.metadata.row_group, self.groups))
        #: The rows of each row group.
        self.rows: list[int] = [group.num_rows for group in described]
        self._row_bytes = sum(group.total_byte_size for group in described) / (sum(self.rows) or 1)

    def sample(self, column: str) -> list[Any]:
        first = next(self._batches([column], SAMPLE_ROWS), None)
        return [] if first is None else list(ArrowColumn(column, first[column]).to_list())

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        size = rows_per_chunk(self._row_bytes)
        first = sum(self.rows[: self.groups.start]) + 1
        return to_chunks(self._batches(list(dict.fromkeys(columns.values())), size), columns, first)

    def _batches(self, columns: list[str], size: int) -> Iterator[pa.RecordBatch]:
        with reading(self.name, "Parquet"):
            # One group at a time, since a reader keeps the buffers of all that it was given.
            for group in self.groups:
                for batch in self._file.iter_batches(size, [group], columns, use_threads=False):
                    batch.validate(full=True)
                    yield batch
