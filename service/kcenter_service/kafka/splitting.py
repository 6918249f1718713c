"""Cutting a value that is too large for one record into several, between its points."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pyarrow as pa

from kcenter.errors import InputError
from kcenter_service.kafka.clients import RECORD_BYTES
from kcenter_service.records import arrow, arrow_size, json_rows, limits
from kcenter_service.records.flaws import Flaw

#: Limits on a value that is to be divided.
POINTS = 2**23
EXPANDED_BYTES = 256 * 2**20


class TooLargeError(InputError):
    """What was sent is larger than its limit."""


def fits(value: bytes) -> bool:
    """Whether `value` can be one record. If it is damaged, a worker will say so."""
    if len(value) > RECORD_BYTES or not value.startswith(arrow.MAGIC):
        return len(value) <= RECORD_BYTES
    try:
        with arrow.reading():
            # Each row counts as at least 8 bytes, so this bounds the points too.
            return arrow_size.declared(value) <= 8 * limits.POINTS
    except Flaw:
        return True


def to_records(value: bytes) -> list[bytes]:
    """Values that each fit in a record, and hold the same points in the same order."""
    if fits(value):
        return [value]
    try:
        if not value.startswith(arrow.MAGIC):
            return list(_json_records(json_rows.split(value, POINTS)))
        with arrow.reading():
            return list(_arrow_records(_plain_table(value)))
    except Flaw as flaw:
        raise (TooLargeError if flaw.cause == "limit" else InputError)(flaw.message) from None


def _json_records(points: Iterable[bytes]) -> Iterator[bytes]:
    run: list[bytes] = []
    size = 1
    for point in points:
        if len(point) + 2 > RECORD_BYTES:
            raise _one_point_too_large()
        if size + len(point) + 1 > RECORD_BYTES:
            yield from _join(run)
            run, size = [], 1
        run.append(point)
        size += len(point) + 1
    if run:
        yield from _join(run)


def _join(points: list[bytes]) -> Iterator[bytes]:
    """An array, unless a malformed point would take its neighbours with it."""
    array = b"[" + b",".join(points) + b"]"
    if list(json_rows.split(array)) == points:
        yield array
    elif len(points) == 1:
        yield points[0]
    else:
        half = len(points) // 2
        yield from _join(points[:half])
        yield from _join(points[half:])


def _plain_table(value: bytes) -> pa.Table:
    """Each slice would carry the whole of a dictionary or a view's text, however short it is."""
    table, _ = arrow.read_all(value, EXPANDED_BYTES, POINTS)
    arrays = list(map(arrow.checked, table.columns))
    arrow.limit_written_out(arrays, EXPANDED_BYTES)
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


def _arrow_records(table: pa.Table) -> Iterator[bytes]:
    counter = pa.MockOutputStream()
    _write(table, counter)
    share = RECORD_BYTES / counter.size()
    if share >= 1:
        sink = pa.BufferOutputStream()
        _write(table, sink)
        record: bytes = sink.getvalue().to_pybytes()
        if fits(record):
            yield record
            return
    if table.num_rows <= 1:
        raise _one_point_too_large()
    rows = max(1, int(table.num_rows * (0.9 * share if share < 1 else 0.5)))
    for start in range(0, table.num_rows, rows):
        yield from _arrow_records(table.slice(start, rows))


def _write(table: pa.Table, sink: pa.NativeFile) -> None:
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)


def _one_point_too_large() -> TooLargeError:
    return TooLargeError(
        f"A record holds at most {RECORD_BYTES:,} bytes, and one point, "
        "or text that cannot be divided into points, is longer."
    )
