"""Cutting a value that is too large for one record into several, between its points."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa

from kcenter.errors import InputError
from kcenter_service.kafka.clients import RECORD_BYTES
from kcenter_service.records import arrow, json_rows


class TooLargeError(InputError):
    """What was sent is larger than its limit."""


def to_records(value: bytes) -> list[bytes]:
    """Values that each fit in a record, and hold the same points in the same order."""
    if len(value) <= RECORD_BYTES:
        return [value]
    if not value.startswith(arrow.MAGIC):
        return list(_json_records(json_rows.split(value)))
    try:
        table = pa.ipc.open_stream(value).read_all()
        table.validate(full=True)
        # Each slice would carry the whole of a dictionary, however few rows it has.
        plain = [
            field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
            for field in table.schema
        ]
        table = table.cast(pa.schema(plain))
    except (pa.ArrowException, OSError) as error:
        raise InputError("The Arrow stream needs several records, but cannot be read.") from error
    return list(_arrow_records(table))


def _json_records(points: list[bytes]) -> Iterator[bytes]:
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
    if json_rows.split(array) == [point.strip() for point in points]:
        yield array
    elif len(points) == 1:
        yield points[0]
    else:
        half = len(points) // 2
        yield from _join(points[:half])
        yield from _join(points[half:])


def _arrow_records(table: pa.Table) -> Iterator[bytes]:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    stream = sink.getvalue()
    if stream.size <= RECORD_BYTES:
        yield stream.to_pybytes()
    elif table.num_rows <= 1:
        raise _one_point_too_large()
    else:
        rows = max(1, int(table.num_rows * 0.9 * RECORD_BYTES / stream.size))
        for start in range(0, table.num_rows, rows):
            yield from _arrow_records(table.slice(start, rows))


def _one_point_too_large() -> TooLargeError:
    return TooLargeError(
        f"A record holds at most {RECORD_BYTES:,} bytes, and one point, "
        "or text that cannot be divided into points, is longer."
    )
