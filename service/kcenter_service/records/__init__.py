"""Bytes and files to points.

Every format is first parsed into a `Table` of named columns. `points.to_points` then applies the
`Layout`, so a value means the same in a Kafka record and in a file, and a new format is a parser.
"""
