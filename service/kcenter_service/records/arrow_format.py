"""Arrow records: one or more IPC streams, with a point in each row.

A small stream can expand to any size, and its offsets can point anywhere. So its size is bounded
from its headers (`arrow_size`), and its buffers are validated, before any value is read. Its
columns then convert without a Python value for each row.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from kcenter.arrays import Floats
from kcenter.decimals import widened_costs
from kcenter_service.records import arrow_size, limits, times, values
from kcenter_service.records.arrow_paths import LISTS, Steps, array_at, steps_to
from kcenter_service.records.decoded import DecodedBuilder
from kcenter_service.records.documents import DocumentRows
from kcenter_service.records.envelopes import DELETED
from kcenter_service.records.flaws import (
    REASON_CHARACTERS,
    Flaw,
    Flaws,
    OverLimit,
    too_large_to_split,
    too_many_points,
)
from kcenter_service.records.layout import Layout
from kcenter_service.records.record_format import RecordFormat
from kcenter_service.records.table import TEXT_EXPANSION, Codes, Column, Table
from kcenter_service.wording import shorten

#: A stream's first bytes, which no JSON text starts with.
_MAGIC = b"\xff\xff\xff\xff"
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0}
_BYTES = {"string": pa.binary(), "large_string": pa.large_binary(), "string_view": pa.binary_view()}
_UNREADABLE = (pa.ArrowException, OSError, ValueError, OverflowError, LookupError, struct.error)
#: Arrays of this size in all fill a `DecodedBuilder`.
_PORTION_BYTES = 2**25
#: As Python objects, values take ten times their size, so rows that need that have a lower limit.
_DOCUMENT_BYTES = 2**24
_DOCUMENT_ROWS = 1024
#: Rows differ in size, so a slice aims at this share of a record.
_SLICE_FILL = 0.9


class ArrowFormat(RecordFormat):
    """The format of values that start as an Arrow IPC stream does."""

    def recognizes(self, value: bytes) -> bool:
        return value.startswith(_MAGIC)

    def decode(self, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
        for offset, value in records:
            try:
                parsed = _parse(value, builder.layout, builder.fields)
            except Flaw as flaw:
                builder.reject_record(offset, value, flaw)
                continue
            builder.fill += parsed.size / _PORTION_BYTES
            if parsed.has_documents:
                _add_documents(builder, parsed, offset)
                continue
            for start in range(0, parsed.rows, builder.table_rows):
                _add(builder, parsed.table(start, builder.table_rows), offset, start)

    def fits(self, value: bytes, most_bytes: int) -> bool:
        return len(value) <= most_bytes and _has_few_points(value)

    def split(self, value: bytes, most_bytes: int) -> list[bytes]:
        with _reading():
            return list(_to_records(_plain_table(value), most_bytes))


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

    def texts(self) -> Sequence[str]:
        kind = self._array.type
        return [] if pa.types.is_primitive(kind) or pa.types.is_nested(kind) else super().texts()

    def numbers(self, flaws: Flaws) -> Floats:
        if not _is_numeric(self._array.type):
            return super().numbers(flaws)
        self.require(flaws)
        return _floats(self._array)

    def with_numbers_for_booleans(self) -> Column:
        kind = self._array.type
        if pa.types.is_boolean(kind):
            return ArrowColumn(self.name, self._array.cast(pa.uint8()))
        if isinstance(kind, LISTS) and pa.types.is_boolean(kind.value_type):
            with suppress(pa.ArrowNotImplementedError):
                return ArrowColumn(self.name, self._array.cast(pa.large_list(pa.uint8())))
        return self

    def costs(self, flaws: Flaws) -> Floats:
        kind, numbers = self._array.type, self.numbers(flaws)
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if not pa.types.is_floating(kind):
            return numbers
        return widened_costs(numbers.astype(f"f{kind.byte_width}", copy=False))

    def times(self, flaws: Flaws) -> Floats:
        array = self._array
        if _is_numeric(array.type):
            return times.from_numbers(self.numbers(flaws))
        if not pa.types.is_timestamp(array.type):
            return super().times(flaws)
        ticks = ArrowColumn(self.name, array.cast(pa.int64()))
        ticks.require(flaws)
        whole = ticks._array.fill_null(0).to_numpy()
        unit = array.type.unit
        return np.asarray(whole // 1000 if unit == "ns" else whole * _MICROSECONDS[unit], float)

    def vectors(self, dimensions: int, flaws: Flaws) -> Floats:
        array = self._array
        if dimensions == 1 and _is_numeric(array.type):
            return self.numbers(flaws).reshape(-1, 1)
        if isinstance(array.type, LISTS) and _is_numeric(array.type.value_type):
            flat = array.flatten()
            whole = not (array.null_count or flat.null_count)
            if whole and np.all(array.value_lengths().to_numpy() == dimensions):
                return _floats(flat).reshape(-1, dimensions)
        return super().vectors(dimensions, flaws)

    def require(self, flaws: Flaws) -> None:
        array = self._array
        if _is_numeric(array.type):
            if not array.null_count:
                return
            blank = array.is_null()
        elif pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
            blank = pc.equal(pc.utf8_trim_whitespace(array), "").fill_null(True)
        else:
            blank = pa.array(map(values.is_blank, self.to_list()), pa.bool_())
        for row in pc.indices_nonzero(blank).to_pylist():
            flaws.setdefault(row, self._missing())

    def _may_exceed(self, most: int) -> list[int]:
        array = self._array
        if pa.types.is_primitive(array.type):
            return []
        if pa.types.is_string(array.type):  # The usual id, whose offsets give its lengths.
            ends = np.frombuffer(array.buffers()[1], np.int32, array.offset + len(array) + 1)
            return np.flatnonzero(np.diff(ends[array.offset :]) > most).tolist()
        return np.flatnonzero(arrow_size.of_rows(array) * TEXT_EXPANSION > most).tolist()

    def _factorize(self) -> tuple[Codes, Sequence[Any]]:
        try:
            encoded = self._array.dictionary_encode()
        except pa.ArrowNotImplementedError:  # Lists have no such encoding.
            return super()._factorize()
        distinct = ArrowColumn(self.name, encoded.dictionary).to_list()
        codes = encoded.indices.cast(pa.int64()).fill_null(len(distinct))
        return codes.to_numpy(), [*distinct, None]


@dataclass(frozen=True)
class _ParsedStream:
    """The wanted columns of a stream."""

    rows: int
    arrays: dict[str, pa.Array]
    #: Its bytes in memory, as `arrow_size` counts them.
    size: float
    #: For columns with text that is not UTF-8, which rows had it. They are now null.
    misencoded: dict[str, NDArray[np.bool_]]
    #: Whether `arrays` are all its columns, whose rows must be read one by one as documents.
    has_documents: bool = False

    def table(self, start: int, most: int) -> Table:
        """Up to `most` rows from `start` on."""
        columns = {
            name: ArrowColumn(name, array.slice(start, most)) for name, array in self.arrays.items()
        }
        flaws: Flaws = {}
        for name, bad in self.misencoded.items():
            flaw = Flaw("encoding", f"{name!r} is not UTF-8.")
            flaws = dict.fromkeys(np.flatnonzero(bad[start : start + most]).tolist(), flaw) | flaws
        return Table(min(most, self.rows - start), columns, flaws)


def _add(builder: DecodedBuilder, table: Table, offset: int, start: int) -> None:
    def quote(row: int) -> str:
        return values.text({name: column[row] for name, column in table.columns.items()})

    builder.add(table, lambda row: (offset, start + row), quote)


def _add_documents(builder: DecodedBuilder, parsed: _ParsedStream, offset: int) -> None:
    rows = DocumentRows(builder)
    for start in range(0, parsed.rows, _DOCUMENT_ROWS):
        columns = parsed.table(start, _DOCUMENT_ROWS).columns
        for row in zip(*(column.to_list() for column in columns.values()), strict=True):
            rows.add_document(offset, dict(zip(columns, row, strict=True)))
    rows.flush()


def _paths(schema: pa.Schema, fields: Sequence[str]) -> dict[str, Steps]:
    """The way to each field that the schema has."""
    paths: dict[str, Steps] = {}
    for name in fields:
        if schema.get_field_index(name) >= 0:
            paths[name] = (name,)
        elif steps := steps_to(list(schema), name):
            paths[name] = steps
    return paths


def _has_documents(schema: pa.Schema, layout: Layout, paths: dict[str, Steps]) -> bool:
    """Whether its rows may be envelopes or GeoJSON, or hold lists of points."""
    fields, first = list(schema), layout.coords[0]
    if layout.records and steps_to(fields, layout.records):
        return True
    if layout.latest and any(steps_to(fields, name) for name in (DELETED, "before")):
        return True
    if first not in paths:
        is_point = {"type", "coordinates"} <= set(schema.names)
        return is_point or any(pa.types.is_struct(field.type) for field in fields)
    if len(layout.coords) > 1:
        return False
    point = first.removesuffix("coordinates") if first.endswith("coordinates") else f"{first}."
    return bool(steps_to(fields, f"{point}type") and steps_to(fields, f"{point}coordinates"))


def _parse(value: bytes, layout: Layout, fields: Sequence[str]) -> _ParsedStream:
    """The wanted columns of a stream, or a `Flaw` if it is damaged or too large."""
    with _reading():
        whole, size = _read_all(value, limits.EXPANDED_BYTES, limits.POINTS)
        paths = _paths(whole.schema, fields)
        if _has_documents(whole.schema, layout, paths):
            arrays = dict(zip(whole.column_names, map(_validated, whole.columns), strict=True))
            size = max(size, _limit_written_out(list(arrays.values()), _DOCUMENT_BYTES))
            whole.validate(full=True)
            return _ParsedStream(
                whole.num_rows, arrays, _limit_size(size, _DOCUMENT_BYTES), {}, True
            )
        column = cache(lambda name: _validated(whole.column(name)))
        arrays, misencoded = {name: array_at(column, steps) for name, steps in paths.items()}, {}
        size = max(size, _limit_written_out(list(arrays.values()), limits.EXPANDED_BYTES))
        for name, array in arrays.items():
            if _as_bytes(array.type) != array.type and not _is_valid(array):
                bad = misencoded[name] = np.fromiter(map(_is_misencoded, array), bool, len(array))
                array = array.cast(arrow_size.VIEWS.get(array.type, array.type))
                arrays[name] = array.take(pa.array(np.arange(len(array)), mask=bad))
    # With no column to back it, the number of rows is only the sender's claim.
    if whole.num_rows and all(pa.types.is_null(array.type) for array in arrays.values()):
        raise Flaw("missing", f"The Arrow stream has no column {fields[0]!r}.")
    return _ParsedStream(whole.num_rows, arrays, size, misencoded)


@contextmanager
def _reading() -> Iterator[None]:
    """Turn whatever a damaged stream raises into a `Flaw`."""
    try:
        yield
    except _UNREADABLE as error:
        reason = shorten(str(error), REASON_CHARACTERS).rstrip(".")
        raise Flaw("arrow", f"The Arrow stream cannot be read: {reason}.") from None


def _read_all(value: bytes, most_bytes: int, most_rows: int) -> tuple[pa.Table, float]:
    """All rows, not yet validated, and their size."""
    size = _limit_size(arrow_size.declared(value), most_bytes)
    source = pa.BufferReader(value)
    tables = []
    # Arrow stops at a stream's end mark, and would drop a second stream in silence.
    while source.tell() < len(value):
        tables.append(pa.ipc.open_stream(source).read_all())
    whole = pa.concat_tables(tables)
    if not 0 <= whole.num_rows <= most_rows:
        raise too_many_points(most_rows)
    whole.validate()
    return whole, size


def _validated(column: pa.ChunkedArray) -> pa.Array:
    """The column as one array, once its offsets are known to stay inside its buffers.

    Text is checked only as bytes, since a wrong encoding spoils no other row.
    """
    kind = _as_bytes(column.type)
    for chunk in column.chunks:
        (chunk if kind == column.type else chunk.view(kind)).validate(full=True)
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _limit_written_out(arrays: Sequence[pa.Array], most: int) -> float:
    """The size of validated arrays with their dictionaries, runs and views written out."""
    return _limit_size(sum(map(arrow_size.written_out, arrays)), most)


def _limit_size(size: float, most: int) -> float:
    if size > most:
        raise OverLimit(f"The Arrow stream expands to more than the limit of {most // 2**20} MiB.")
    return size


def _as_bytes(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _as_bytes(kind.value_type), kind.ordered)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        listed = pa.list_ if pa.types.is_list(kind) else pa.large_list
        return listed(kind.value_field.with_type(_as_bytes(kind.value_type)))
    return _BYTES.get(str(kind), kind)


def _is_valid(array: pa.Array) -> bool:
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _is_misencoded(value: pa.Scalar) -> bool:
    try:
        value.as_py()
    except UnicodeDecodeError:
        return True
    return False


def _is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _floats(array: pa.Array) -> Floats:
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=np.float64)


def _has_few_points(value: bytes) -> bool:
    """Whether a value is surely within the limit on points, as each row adds to its size."""
    try:
        with _reading():
            return arrow_size.declared(value) <= arrow_size.VALUE_BYTES * limits.POINTS
    except Flaw:
        return True


def _plain_table(value: bytes) -> pa.Table:
    """The rows with no dictionaries or views, whose whole text each slice would carry."""
    table, _ = _read_all(value, limits.EXPANDED_BYTES_TO_SPLIT, limits.POINTS_TO_SPLIT)
    arrays = list(map(_validated, table.columns))
    _limit_written_out(arrays, limits.EXPANDED_BYTES_TO_SPLIT)
    table = pa.Table.from_arrays(arrays, table.column_names)
    return table.cast(pa.schema(map(_plain, table.schema)))


def _plain(field: pa.Field) -> pa.Field:
    kind = field.type
    if pa.types.is_dictionary(kind):
        return _plain(field.with_type(kind.value_type))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        listed = pa.list_ if pa.types.is_list(kind) else pa.large_list
        return field.with_type(listed(_plain(kind.value_field)))
    return field.with_type(arrow_size.VIEWS.get(kind, kind))


def _to_records(table: pa.Table, most_bytes: int) -> Iterator[bytes]:
    counter = pa.MockOutputStream()
    _write(table, counter)
    share = most_bytes / counter.size()
    if share >= 1:
        sink = pa.BufferOutputStream()
        _write(table, sink)
        record: bytes = sink.getvalue().to_pybytes()
        if _has_few_points(record):
            yield record
            return
    if table.num_rows <= 1:
        raise too_large_to_split(most_bytes)
    rows = max(1, int(table.num_rows * (_SLICE_FILL * share if share < 1 else 1 / 2)))
    for start in range(0, table.num_rows, rows):
        yield from _to_records(table.slice(start, rows), most_bytes)


def _write(table: pa.Table, sink: pa.NativeFile) -> None:
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
