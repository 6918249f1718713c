"""Kafka as the worker, the solver and the command line share it.

- Connecting: `clients`, with `login` and `oauth`. `connection`, `batches` and `protocol` change or
  add to aiokafka.
- Topics: `topics` names a stream's, `cluster` sets them up through `topic_admin` and `metadata`,
  and `monitor` keeps their description current. `roles` says what a process must be allowed,
  and `group` why the workers' group may refuse it.
- Writing: checkpoints and snapshots are `saves`, each with a `manifest`, on `compacted` topics.
  `publish` sends points. Both keep within `record_limits`.
- Trouble: `failures` names it, `stops` judges whether it lasts, `truncation` finds lost records,
  and `notes` carry a worker's trouble to the solvers.
"""
