import pyarrow as pa


def as_arrow(points):
    """An Arrow IPC stream of a table, or of a list of JSON objects."""
    table = points if isinstance(points, pa.Table) else pa.Table.from_pylist(points)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
