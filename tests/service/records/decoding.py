"""What the tests of the decoder share."""

import json

import pyarrow as pa

from kcenter_service.records.decode import Decoder


def as_arrow(points, rows=2, **options):
    table = points if isinstance(points, pa.Table) else pa.Table.from_pylist(points)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=rows)
    return sink.getvalue().to_pybytes()


JSON_FORMS = {
    "objects": lambda points: [json.dumps(point).encode() for point in points],
    "indented objects": lambda points: [json.dumps(point, indent=2).encode() for point in points],
    "array": lambda points: [json.dumps(points, indent=1).encode()],
    "lines": lambda points: ["\r\n".join(map(json.dumps, points)).encode("utf-8-sig")],
}
FORMS = JSON_FORMS | {"arrow": lambda points: [as_arrow(points)]}


def decode(layout, values):
    return Decoder(layout).decode(3, list(enumerate(values, 10)))


def each(decoded, name):
    found = []
    for batch in decoded.batches:
        part = getattr(batch, name)
        if name in ("groups", "tags"):
            found += [part.values[code] for code in part.codes]
        else:
            found += part.tolist() if hasattr(part, "tolist") else list(part)
    return found
