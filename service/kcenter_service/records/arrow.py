"""Arrow IPC streams to tables whose columns convert without a Python value per row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kcenter_service.records import values
from kcenter_service.records.table import Codes, Column, Flaws, Floats, Table
from kcenter_service.records.values import Flaw
from kcenter_service.wording import shorten

#: A stream's first bytes, which no JSON text starts with.
MAGIC = b"\xff\xff\xff\xff"
_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
_UNREADABLE = (pa.ArrowException, OSError, ValueError, OverflowError, KeyError)


class ArrowColumn(Column):
    """A column that stays in Arrow's memory for as long as its values are clean."""

    def __init__(self, name: str, array: pa.Array) -> None:
        super().__init__(name, ())
        self._array = array

    def __getitem__(self, row: int) -> Any:
        try:
            return self._array[row].as_py()
        except _UNREADABLE:  # Such as a date beyond Python's last year.
            return None

    def to_list(self) -> Sequence[Any]:
        if not self._items:
            try:
                self._items = self._array.to_pylist()
            except _UNREADABLE:
                self._items = [self[row] for row in range(len(self._array))]
        return self._items

    def numbers(self, flaws: Flaws) -> Floats:
        if not _is_numeric(self._array.type):
            return super().numbers(flaws)
        self.require(flaws)
        return _floats(self._array)

    def vectors(self, dimensions: int, flaws: Flaws) -> Floats:
        array = self._array
        if dimensions == 1 and _is_numeric(array.type):
            return self.numbers(flaws).reshape(-1, 1)
        if isinstance(array.type, _LISTS) and _is_numeric(array.type.value_type):
            flat = array.flatten()
            whole = not (array.null_count or flat.null_count)
            if whole and np.all(array.value_lengths().to_numpy() == dimensions):
                return _floats(flat).reshape(-1, dimensions)
        return super().vectors(dimensions, flaws)

    def require(self, flaws: Flaws) -> None:
        array = self._array
        if _is_numeric(array.type):
            blank = array.is_null()
        elif pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
            blank = pc.equal(pc.utf8_trim_whitespace(array), "").fill_null(True)
        else:
            blank = pa.array(map(values.is_blank, self.to_list()), pa.bool_())
        for row in pc.indices_nonzero(blank).to_pylist():
            flaws.setdefault(row, self._missing())

    def _factorize(self) -> tuple[Codes, Sequence[Any]]:
        try:
            encoded = self._array.dictionary_encode()
        except pa.ArrowNotImplementedError:  # Lists have no such encoding.
            return super()._factorize()
        distinct = ArrowColumn(self.name, encoded.dictionary).to_list()
        codes = encoded.indices.cast(pa.int64()).fill_null(len(distinct))
        return codes.to_numpy(), [*distinct, None]


def parse(value: bytes, fields: Sequence[str]) -> Table:
    """The wanted columns of a stream, or a `Flaw` if it is damaged."""
    try:
        whole = _read_all(value)
        arrays = {}
        for name in fields:
            places = whole.schema.get_all_field_indices(name)
            if len(places) > 1:
                raise ValueError(f"two columns are named {name!r}")
            if places:
                chunks = whole.column(places[0])
                # Reading checks no offsets, and wrong ones would reach outside the buffers.
                chunks.validate(full=True)
                single = chunks.num_chunks == 1
                arrays[name] = chunks.chunk(0) if single else chunks.combine_chunks()
    except _UNREADABLE as error:
        reason = shorten(str(error), 200).rstrip(".")
        raise Flaw("arrow", f"The Arrow stream cannot be read: {reason}.") from None
    # With no column to back it, the number of rows is only the sender's claim.
    if whole.num_rows and all(pa.types.is_null(array.type) for array in arrays.values()):
        raise Flaw("missing", f"The Arrow stream has no column {fields[0]!r}.")
    return Table(whole.num_rows, {name: ArrowColumn(name, array) for name, array in arrays.items()})


def _read_all(value: bytes) -> pa.Table:
    """Arrow stops at a stream's end mark, and would drop a second stream in silence."""
    source = pa.BufferReader(value)
    tables = []
    while source.tell() < len(value):
        tables.append(pa.ipc.open_stream(source).read_all())
    return pa.concat_tables(tables)


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _floats(array: pa.Array) -> Floats:
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=np.float64)
