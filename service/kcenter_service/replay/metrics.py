"""The Prometheus metrics of the replays that this solver runs."""

from collections.abc import Callable

from prometheus_client import Counter, Gauge, Histogram

from kcenter_service.replay.job import ReplayJob

RUNNING = Gauge("kcenter_replays_running", "Replays that this solver is running.")
ENDED = Counter("kcenter_replays", "Replays that have ended.", ["stream", "state"])
PASSES = Counter("kcenter_replay_passes", "Passes begun over a topic.", ["stream"])
SECONDS = Histogram(
    "kcenter_replay_seconds",
    "Time from a replay's start to its end.",
    ["stream"],
    buckets=(1, 3, 10, 30, 100, 300, 1000, 3000, 10_000),
)
_PROGRESS = Gauge(
    "kcenter_replay_progress_ratio",
    "The share of their current pass that the running replays have read; 0 if there are none.",
    ["stream"],
)


def add_stream(stream: str, running: Callable[[], list[ReplayJob]]) -> None:
    """Begin a stream's series. Counters start at 0, or Prometheus would miss their first rise."""

    def share_read() -> float:
        jobs = [job for job in running() if job.order.stream == stream]
        total = sum(job.order.total for job in jobs)
        return sum(job.progress.read for job in jobs) / total if total else 0.0

    _PROGRESS.labels(stream).set_function(share_read)
    PASSES.labels(stream)
    for state in ("done", "failed", "cancelled"):
        ENDED.labels(stream, state)
