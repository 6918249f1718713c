"""Kafka as the worker, the solver and the command line share it.

`clients` connects. `topics` names a stream's topics, `cluster` creates and describes them, and
`monitor` keeps that description current. Checkpoints and snapshots are `saves`, each with a
`manifest`, on `compacted` topics. `publish` sends points.
"""
