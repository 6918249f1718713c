"""Arrow and Parquet files, which pyarrow reads a record batch at a time."""

from __future__ import annotations

import mmap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from kcenter.errors import InputError
from kcenter_service.files.geoarrow import declared_geometries
from kcenter_service.files.open_file import SAMPLE_ROWS, FileChunk, OpenFile, rows_per_chunk
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.arrow_format import ArrowColumn
from kcenter_service.records.arrow_paths import Steps, array_at, leaf_paths, steps_to
from kcenter_service.records.flaws import REASON_CHARACTERS
from kcenter_service.records.layout import is_latitude
from kcenter_service.records.table import Table
from kcenter_service.wording import shorten

#: Parquet is read through a buffer of this size, and not a whole column at once.
_BUFFER_BYTES = 2**20


class ColumnarFile(OpenFile):
    """A file with a schema, whose structs' fields are columns too."""

    def _take_schema(self, schema: pa.Schema, parquet: Any = None) -> None:
        self.geometries = declared_geometries(schema, parquet)
        self._fields, self._names = list(schema), set(schema.names)
        # A latitude at the top is the point's own, and nested ones must not compete with it.
        has_own = any(map(is_latitude, schema.names))
        self.columns = [
            name
            for field in schema
            for name in (
                [field.name] if has_own or field.name in self.geometries else leaf_paths([field])
            )
        ]

    def can_read(self, name: str) -> bool:
        return name in self._names or len(self._steps(name)) > 1

    def _steps(self, name: str) -> Steps:
        if name in self._names:
            return (name,)
        with _reading(self.name, "a table"):
            return steps_to(self._fields, name) or ()

    def _to_chunks(
        self, batches: Iterable[pa.RecordBatch], columns: Mapping[str, str], first: int = 1
    ) -> Iterator[FileChunk]:
        """A chunk for each batch, with the rows numbered from `first`."""
        paths = {name: self._steps(column) for name, column in columns.items()}
        for batch in batches:
            table = {name: ArrowColumn(name, array_at(batch.column, paths[name])) for name in paths}
            yield FileChunk(Table(len(batch), table), range(first, first + len(batch)))
            first += len(batch)

    def _sampled(self, batches: Iterable[pa.RecordBatch], column: str) -> list[Any]:
        firsts = (batch.slice(0, SAMPLE_ROWS) for batch in islice(batches, 1))
        chunks = self._to_chunks(firsts, {column: column})
        return [value for chunk in chunks for value in chunk.table[column].to_list()]


class ArrowFile(ColumnarFile):
    """An Arrow file or stream. One on disk is mapped, since one batch may be all of it."""

    def __init__(self, raw: RawFile, *, is_stream: bool) -> None:
        super().__init__(raw)
        with _reading(self.name, "Arrow"):
            data: Any = raw.binary
            if data.seekable():
                mapped = mmap.mmap(data.fileno(), 0, access=mmap.ACCESS_READ)
                data = pa.BufferReader(pa.py_buffer(mapped))
            if is_stream:
                reader = pa.ipc.open_stream(data)
                batches = self._to_the_end(reader, data)
            else:
                reader = pa.ipc.open_file(data)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            self._take_schema(reader.schema)
        self._batches = self._sliced(batches)
        self._head = list(islice(self._batches, 1))

    def sample(self, column: str) -> list[Any]:
        return self._sampled(self._head, column)

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        return self._to_chunks(chain(self._head, self._batches), columns)

    def _to_the_end(self, reader: Any, data: IO[bytes]) -> Iterator[pa.RecordBatch]:
        yield from reader
        if data.read(1):
            raise InputError(f"{self.name} has more after its Arrow stream; give each as a file.")

    def _sliced(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        with _reading(self.name, "Arrow"):
            for batch in batches:
                batch.validate(full=True)
                size = rows_per_chunk(batch.get_total_buffer_size() / max(len(batch), 1))
                for start in range(0, len(batch), size):
                    yield batch.slice(start, size)


class ParquetFile(ColumnarFile):
    """A Parquet file, or some of its row groups. Only the wanted columns are read."""

    def __init__(self, raw: RawFile, groups: range | None = None) -> None:
        super().__init__(raw)
        with _reading(self.name, "Parquet"):
            self._file = pq.ParquetFile(raw.binary, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            self._take_schema(self._file.schema_arrow, self._file)
            every = range(self._file.num_row_groups)
            described = list(map(self._file.metadata.row_group, every))
        self._groups = every if groups is None else groups
        #: The number of rows in each of the file's row groups.
        self.group_rows: list[int] = [group.num_rows for group in described]
        size = sum(group.total_byte_size for group in described)
        self._row_bytes = size / (sum(self.group_rows) or 1)

    def sample(self, column: str) -> list[Any]:
        return self._sampled(self._batches([column], SAMPLE_ROWS), column)

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        size = rows_per_chunk(self._row_bytes)
        first = sum(self.group_rows[: self._groups.start]) + 1
        return self._to_chunks(self._batches(columns.values(), size), columns, first)

    def _batches(self, paths: Iterable[str], size: int) -> Iterator[pa.RecordBatch]:
        columns = list(dict.fromkeys(self._steps(path)[0] for path in paths))
        with _reading(self.name, "Parquet"):
            # One group at a time, since a reader keeps the buffers of all that it was given.
            for group in self._groups:
                for batch in self._file.iter_batches(size, [group], columns, use_threads=False):
                    batch.validate(full=True)
                    yield batch


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """Turn pyarrow's errors into one that names the file."""
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = shorten(str(error).strip(), REASON_CHARACTERS).rstrip(".")
        raise InputError(f"{name} cannot be read as {kind}: {reason}.") from None
