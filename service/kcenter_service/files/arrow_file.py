"""Arrow files and streams, a record batch at a time."""

import mmap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, Any

import pyarrow as pa

from kcenter.errors import InputError
from kcenter_service.files.source import SAMPLE_ROWS, Chunk, rows_per_chunk
from kcenter_service.records.arrow import ArrowColumn
from kcenter_service.records.table import Table
from kcenter_service.wording import shorten

FILE_MAGIC = b"ARROW1\0\0"


class Arrow:
    """A `Source`. A file on disk is mapped, since one batch may be all of it."""

    may_have_more = False
    is_ordered = True
    unit = "row"

    def __init__(self, name: str, binary: IO[bytes], *, is_stream: bool) -> None:
        self.name = name
        self.notes: list[str] = []
        with reading(name, "Arrow"):
            data: Any = binary
            if binary.seekable():
                mapped = mmap.mmap(binary.fileno(), 0, access=mmap.ACCESS_READ)
                data = pa.BufferReader(pa.py_buffer(mapped))
            if is_stream:
                reader = pa.ipc.open_stream(data)
                batches = self._to_the_end(reader, data)
            else:
                reader = pa.ipc.open_file(data)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            self.columns: list[str] = reader.schema.names
        self._batches = self._sliced(batches)
        self._head = list(islice(self._batches, 1))

    def sample(self, column: str) -> list[Any]:
        firsts = (ArrowColumn(column, batch[column][:SAMPLE_ROWS]) for batch in self._head)
        return [value for first in firsts for value in first.to_list()]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        return to_chunks(chain(self._head, self._batches), columns)

    def _to_the_end(self, reader: Any, data: IO[bytes]) -> Iterator[pa.RecordBatch]:
        yield from reader
        if data.read(1):
            raise InputError(f"{self.name} has more after its Arrow stream; give each as a file.")

    def _sliced(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        with reading(self.name, "Arrow"):
            for batch in batches:
                batch.validate(full=True)
                size = rows_per_chunk(batch.get_total_buffer_size() / max(len(batch), 1))
                for start in range(0, len(batch), size):
                    yield batch.slice(start, size)


def to_chunks(
    batches: Iterable[pa.RecordBatch], columns: Mapping[str, str], first: int = 1
) -> Iterator[Chunk]:
    """A chunk for each batch, with the rows numbered from `first`."""
    for batch in batches:
        table = {name: ArrowColumn(name, batch[column]) for name, column in columns.items()}
        yield Chunk(Table(len(batch), table), range(first, first + len(batch)))
        first += len(batch)


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn pyarrow's errors into one that names the file."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = shorten(str(error).strip(), 200).rstrip(".")
        raise InputError(f"{name} cannot be read as {kind}: {reason}.") from None
