"""The worker's Prometheus metrics. They tell of this process; the solver has the exact totals."""

from prometheus_client import Counter, Gauge, Histogram

RECORDS = Counter("kcenter_worker_records", "Records read.", ["stream"])
POINTS = Counter("kcenter_worker_points", "Points added to a summary.", ["stream"])
REJECTS = Counter("kcenter_worker_rejects", "Points rejected.", ["stream", "cause"])
PARTITIONS = Gauge("kcenter_worker_partitions", "Partitions held.", ["stream"])
LAG = Gauge("kcenter_worker_lag", "Offsets not yet read in the partitions held.", ["stream"])
REBALANCES = Counter("kcenter_worker_rebalances", "Rebalances completed.")
SAVE_SECONDS = Histogram(
    "kcenter_worker_save_seconds", "Time to write a checkpoint or snapshot.", ["stream", "kind"]
)
SAVED_BYTES = Counter(
    "kcenter_worker_saved_bytes", "Bytes of checkpoints and snapshots.", ["stream", "kind"]
)
FAILED_WRITES = Counter(
    "kcenter_worker_failed_writes", "Writes that Kafka did not acknowledge.", ["stream"]
)
