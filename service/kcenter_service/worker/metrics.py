"""The worker's Prometheus metrics. They tell of this process; the solver has the exact totals."""

from prometheus_client import Counter, Gauge, Histogram

from kcenter_service.runtime.monitoring import ReadGauges, ScrapedGauges, StoppedGauge

RECORDS = Counter("kcenter_worker_records", "Records read.", ["stream"])
POINTS = Counter("kcenter_worker_points", "Points added to a summary.", ["stream"])
REJECTS = Counter("kcenter_worker_rejects", "Points rejected.", ["stream", "cause"])
PARTITIONS = Gauge("kcenter_worker_partitions", "Partitions held.", ["stream"])
LAG = Gauge("kcenter_worker_lag", "Offsets not yet read in the partitions held.", ["stream"])
STOPPED = StoppedGauge("kcenter_worker_stream_stopped")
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

_OWNED = ScrapedGauges()
PARTITION_LAG = _OWNED.gauge("kcenter_worker_partition_lag", "Offsets not yet read.", "partition")
GUESS_CELLS = _OWNED.gauge("kcenter_guess_cells", "Cells in a guess.", "partition", "guess")
GUESS_SCALE = _OWNED.gauge(
    "kcenter_guess_scale", "A guess's scale, in the metric's unit.", "partition", "guess"
)
CHECKPOINT_BYTES = _OWNED.gauge(
    "kcenter_checkpoint_bytes", "Size of the latest checkpoint.", "partition"
)
CHECKPOINT_AGE = _OWNED.gauge(
    "kcenter_checkpoint_age_seconds", "Age of the latest checkpoint.", "partition"
)


def add_stream(stream: str, read_partitions: ReadGauges) -> None:
    """Begin a stream's series. Counters start at 0, or Prometheus would miss their first rise."""
    _OWNED.readers[stream] = read_partitions
    for counter in (RECORDS, POINTS, FAILED_WRITES):
        counter.labels(stream)
