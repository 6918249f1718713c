"""The solver's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

POINTS = Gauge("kcenter_stream_points", "Points in the latest snapshots.", ["stream"])
REJECTED = Gauge("kcenter_stream_rejected", "Points rejected.", ["stream"])
MISSED = Gauge("kcenter_stream_missed", "Records that retention removed unread.", ["stream"])
CELLS = Gauge("kcenter_stream_cells", "Cells in the latest snapshots.", ["stream"])
LAG = Gauge("kcenter_stream_lag", "Offsets that no snapshot includes yet.", ["stream"])
SOLVE_SECONDS = Histogram(
    "kcenter_solve_seconds",
    "Time to solve a question.",
    ["stream"],
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 30, 100),
)
CACHE_HITS = Counter(
    "kcenter_cache_hits", "Questions that needed no solve of their own.", ["stream"]
)
