"""The Prometheus metrics of the replays that this solver runs."""

from prometheus_client import Counter, Gauge, Histogram

RUNNING = Gauge("kcenter_replays_running", "Replays that this solver is running.")
ENDED = Counter("kcenter_replays", "Replays that have ended.", ["stream", "state"])
PASSES = Counter("kcenter_replay_passes", "Passes begun over a topic.", ["stream"])
SECONDS = Histogram(
    "kcenter_replay_seconds",
    "Time from a replay's start to its end.",
    ["stream"],
    buckets=(1, 3, 10, 30, 100, 300, 1000, 3000, 10_000),
)
