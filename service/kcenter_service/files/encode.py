"""Points to the values of Kafka records, for `kcenter publish`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from kcenter_service.files.reader import ScannedChunk
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout

#: Well under Kafka's default limit of 1 MB, and small enough to spread a file over partitions.
RECORD_BYTES = 2**17


def to_records(points: Iterable[Mapping[str, Any]]) -> Iterator[bytes]:
    """JSON Lines records of up to `RECORD_BYTES`; a larger point gets a record to itself."""
    record = bytearray()
    for line in map(msgspec.json.encode, points):
        if record and len(record) + len(line) >= RECORD_BYTES:
            yield bytes(record)
            record.clear()
        record += line + b"\n"
    if record:
        yield bytes(record)


def to_objects(chunk: ScannedChunk, layout: Layout) -> Iterator[dict[str, Any]]:
    """The good rows of a file's chunk, with only the fields that the stream reads."""
    rows = [row for row in range(chunk.table.rows) if row not in chunk.flaws]
    coords = chunk.batch.coords
    numbers = [coords.tolist()] if len(layout.coords) < layout.dimensions else coords.T.tolist()
    if layout.has_bits and len(layout.coords) < layout.dimensions:
        numbers = [[row.tobytes().decode() for row in coords + ord("0")]]
    columns = dict(zip(layout.coords, numbers, strict=True))
    # A coordinate that also names or groups its point must keep its spelling.
    spelled = {layout.id, layout.tags, *layout.group, *layout.attributes}
    for name, column in chunk.table.columns.items():
        if name not in columns or name in spelled:
            columns[name] = [values.json_ready(column[row]) for row in rows]
    batch = chunk.batch
    conversions = [
        (layout.cost, batch.costs, values.number),
        (layout.weight, batch.weights, values.number),
        (layout.eligible, batch.eligible, values.flag),
    ]
    if len(layout.coords) == layout.dimensions:
        conversions += [
            (name, coords[:, at], values.number)
            for at, name in enumerate(layout.coords)
            if name in spelled
        ]
    for field, converted, read in conversions:
        if field and converted is not None:
            columns[field] = list(
                map(partial(_for_stream, read), columns[field], converted.tolist())
            )
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _for_stream(read: Callable[[Any], Any], written: Any, converted: Any) -> Any:
    """A value as the file has it, unless a stream would read it otherwise, as it would `1.200`."""
    with suppress(Flaw):
        if read(written) == converted:
            return written
    return converted
