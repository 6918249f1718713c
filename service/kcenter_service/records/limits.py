"""How large a point and a record may be. docs/limits.md states these to users.

Each limit judges one point or one record alone. So a worker and a replay, which read records in
different runs, accept the same points.
"""

#: Coordinates of a point.
DIMENSIONS = 100_000
#: Levels of JSON: far below the depth at which a parser's stack gives out, which depends on who
#: calls it.
NESTING = 100
#: Characters of an id, a group or a tag.
NAME_LENGTH = 8_192
#: Characters of a kept field.
KEPT_LENGTH = 100_000
#: Tags of a point.
TAGS = 1_000

#: Bytes of a record's key, on a stream with `latest`.
KEY_BYTES = 8_192
#: Bytes of a record's value.
VALUE_BYTES = 16 * 2**20
#: Bytes of a record's value once it is decompressed and its shared values are written out.
EXPANDED_BYTES = 64 * 2**20
#: Bytes of a batch of records, once the compression of its producer is undone.
BATCH_BYTES = 64 * 2**20
#: Points of a record.
POINTS = 2**20
#: Later bad points of the same record are counted, but not quoted.
QUOTED_REJECTS = 10_000

#: Points of a value that is to be split into several records.
POINTS_TO_SPLIT = 2**23
#: The same for its expanded bytes.
EXPANDED_BYTES_TO_SPLIT = 256 * 2**20
