"""Users' files and standard input to points, a chunk at a time.

A file goes through these steps, in the modules named:

1. `raw_file` undoes gzip, and `formats` recognizes the format and gives an `OpenFile`: named
   columns, whose rows come in chunks.
2. `columns` matches the layout to those columns, with what `axes` knows of their names.
3. `notation` finds how each column writes its values, of the ways that `spelling` knows.
4. `reader` turns the chunks into points, by the same conversion as Kafka records.

`dataset` adds what a question about files needs, `parts` cuts files up for MapReduce, and `encode`
turns their points into records. `sites` reads candidate sites whole. `distances` reads a table of
distances, and `table_dataset` joins other files to it.

`geometry` turns geometries into positions, `crs` knows what those mean, and `geometry_column` joins
the two for a file. `shared_plane` brings sites and fixed centers into the CRS of the demand.

Whatever is detected is reported in a note, and where a file is ambiguous the error names the flag
that settles it (`hints`).
"""
