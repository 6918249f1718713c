"""How much memory an Arrow stream would take, found before that memory is taken.

`declared` reads the size after decompression from the messages' headers. `written_out` then finds
the size of the arrays whose rows share memory, as those of dictionaries, runs and views do.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

#: What every value counts as. Text adds its length.
VALUE_BYTES = 8
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
#: For each type of view, the type that holds the same values written out.
VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}

# The numbers of fields in the tables of Arrow's Message.fbs.
_HEADER = 2
_DICTIONARY_BATCH, _IS_DELTA = 1, 2
_NODES, _BUFFERS, _COMPRESSION = 1, 2, 3


class _FlatBuffer:
    """A FlatBuffers table. pyarrow shows a message's header only as bytes."""

    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self._data = data
        self._start = pointer + self._read("<I", pointer)
        self._index = self._start - self._read("<i", self._start)

    def place(self, field: int) -> int:
        """Where a field is, or 0 if it is left out."""
        entry = 4 + 2 * field
        offset = (
            self._read("<H", self._index + entry) if entry < self._read("<H", self._index) else 0
        )
        return offset and self._start + offset

    def table(self, field: int) -> _FlatBuffer:
        return _FlatBuffer(self._data, self.place(field))

    def flag(self, field: int) -> bool:
        return bool((place := self.place(field)) and self._data[place])

    def pairs(self, field: int) -> Iterator[tuple[int, int]]:
        """A vector of structs of two longs."""
        if not (place := self.place(field)):
            return iter(())
        start = place + self._read("<I", place) + 4
        end = start + 16 * self._read("<I", start - 4)
        return struct.iter_unpack("<qq", self._data[start:end])

    def _read(self, form: str, place: int) -> int:
        return int(struct.unpack_from(form, self._data, place)[0])


def declared(value: bytes) -> int:
    """The size of the streams in `value` once decompressed, by their messages' headers."""
    source = pa.BufferReader(value)
    total = dictionaries = 0
    while source.tell() < len(value):
        for message in pa.ipc.MessageReader.open_stream(source):
            if message.type not in ("record batch", "dictionary"):
                continue
            metadata = message.metadata.to_pybytes()
            if b"ARROW:experimental_compression" in metadata:
                raise ValueError("its compression is from before Arrow 1.0")
            header = _FlatBuffer(metadata).table(_HEADER)
            if message.type == "record batch":
                total += _batch_size(header, message.body)
            else:
                size = _batch_size(header.table(_DICTIONARY_BATCH), message.body)
                dictionaries += size
                # An addition to a dictionary copies it.
                total += dictionaries if header.flag(_IS_DELTA) else size
    return total


def _batch_size(batch: _FlatBuffer, body: pa.Buffer) -> int:
    # Null and run-end columns have values that take no bytes.
    values = sum(abs(length) for length, _ in batch.pairs(_NODES))
    size, is_compressed = 0, batch.place(_COMPRESSION)
    for start, length in batch.pairs(_BUFFERS):
        # A compressed buffer starts with its full length, and Arrow inflates no further.
        full = struct.unpack_from("<q", body, start)[0] if is_compressed and length else 0
        size += max(abs(length), full)
    return max(size, VALUE_BYTES * values)


def written_out(array: pa.Array) -> float:
    """The size of a valid array if no two of its values shared memory."""
    return float(of_rows(array).sum()) if _shares_memory(array.type) else 0.0


def _shares_memory(kind: pa.DataType) -> bool:
    """Whether values may be more than `declared` counted. A struct's rows repeat its names."""
    if isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return _shares_memory(kind.value_type)
    return not (pa.types.is_primitive(kind) or kind in _TEXTS)


def of_rows(array: pa.Array) -> NDArray[np.float64]:
    """The size of each row of a valid array, or a little more."""
    sizes = np.asarray(_contents(array) + VALUE_BYTES if len(array) else 0, np.float64)
    return np.broadcast_to(sizes, len(array))


def _contents(array: pa.Array) -> Any:
    kind = array.type
    if kind in _TEXTS:
        return pc.binary_length(array).fill_null(0).to_numpy()
    if kind in VIEWS:
        views = np.frombuffer(array.buffers()[1], np.uint32, 4 * (array.offset + len(array)))
        return views[4 * array.offset :: 4] * array.is_valid().to_numpy(zero_copy_only=False)
    if isinstance(kind, pa.BaseExtensionType):
        return _contents(array.storage)
    if pa.types.is_dictionary(kind):
        return pa.array(of_rows(array.dictionary)).take(array.indices).fill_null(0).to_numpy()
    if pa.types.is_run_end_encoded(kind):
        ends = (
            array.run_ends.to_numpy().astype(np.int64).clip(array.offset, array.offset + len(array))
        )
        return np.repeat(of_rows(array.values)[: len(ends)], np.diff(ends, prepend=array.offset))
    if pa.types.is_struct(kind):
        return sum(of_rows(array.field(at)) + len(field.name) for at, field in enumerate(kind))
    if pa.types.is_union(kind):
        return max(of_rows(array.field(at)).max(initial=0) for at in range(kind.num_fields))
    if pa.types.is_nested(kind):
        return _of_lists(array)
    return kind.byte_width if pa.types.is_fixed_size_binary(kind) else 0


def _of_lists(array: pa.Array) -> Any:
    kind = array.type
    if isinstance(kind, pa.FixedSizeListType):
        starts = (array.offset + np.arange(len(array))) * kind.list_size
        ends = starts + kind.list_size
    elif isinstance(kind, pa.ListViewType | pa.LargeListViewType):
        starts = array.offsets.to_numpy()
        ends = starts + array.sizes.to_numpy()
    else:
        offsets = array.offsets.to_numpy()
        starts, ends = offsets[:-1], offsets[1:]
    before = np.zeros(len(array.values) + 1)
    np.cumsum(of_rows(array.values), out=before[1:])
    return before.take(ends, mode="clip") - before.take(starts, mode="clip")
