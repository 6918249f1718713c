"""Points to the values of Kafka records."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from kcenter_service.files.scan import ScannedChunk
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


def to_objects(part: ScannedChunk, layout: Layout) -> Iterator[dict[str, Any]]:
    """The good rows of a file's chunk, with only the fields that the stream reads."""
    rows = [row for row in range(part.table.rows) if row not in part.flaws]
    coords = part.batch.coords
    numbers = [coords.tolist()] if len(layout.coords) < layout.dimensions else coords.T.tolist()
    columns = dict(zip(layout.coords, numbers, strict=True))
    # A coordinate that also names or groups its point must keep its spelling.
    spelled = {layout.id, layout.tags, *layout.group}
    for name, column in part.table.columns.items():
        if name not in columns or name in spelled:
            columns[name] = [values.json_ready(column[row]) for row in rows]
    batch = part.batch
    meant = [
        (layout.cost, batch.costs, values.number),
        (layout.weight, batch.weights, values.number),
        (layout.eligible, batch.eligible, values.flag),
    ]
    if len(layout.coords) == layout.dimensions:
        meant += [
            (name, coords[:, at], values.number)
            for at, name in enumerate(layout.coords)
            if name in spelled
        ]
    for field, meanings, read in meant:
        if field and meanings is not None:
            columns[field] = list(map(partial(_strictly, read), columns[field], meanings.tolist()))
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _strictly(read: Callable[[Any], Any], written: Any, meaning: Any) -> Any:
    """A value as the file has it, unless a stream would read it otherwise, as it would `1.200`."""
    with suppress(Flaw):
        if read(written) == meaning:
            return written
    return meaning
