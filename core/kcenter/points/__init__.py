"""From a caller's data to checked points.

`intake` reads a `Batch` with the help of `columns` and `validation`, and gives `Points`.
"""
