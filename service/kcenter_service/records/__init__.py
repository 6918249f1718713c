"""The bytes of Kafka records to points.

A `RecordFormat` parses records into a `Table` of named columns, and `points.to_points` applies the
stream's `Layout` to that table. Files are read into the same tables, so a value means the same in a
record and in a file. Start reading at `decode`.
"""
