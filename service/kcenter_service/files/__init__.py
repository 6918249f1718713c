"""Files and standard input to points, a chunk at a time.

`opening` picks a `Source` for a file's format, `columns` matches the layout to its columns, and
`scan` runs the chunks through the same conversion as Kafka records. `reader` makes passes over
files in this process, and `shares` cuts them up for others.
"""
