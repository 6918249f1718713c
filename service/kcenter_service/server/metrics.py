"""The solver's Prometheus metrics."""

import math
from contextlib import suppress

from prometheus_client import Counter, Gauge, Histogram

from kcenter.answer import Answer
from kcenter.window import SECOND
from kcenter_service.runtime.monitoring import ReadGauges, ScrapedGauges, StoppedGauge
from kcenter_service.server.view import View

_POINTS = Gauge("kcenter_stream_points", "Points in the latest snapshots.", ["stream"])
_REJECTED = Gauge("kcenter_stream_rejected", "Points rejected.", ["stream"])
_MISSED = Gauge("kcenter_stream_missed", "Records that retention removed unread.", ["stream"])
_CELLS = Gauge("kcenter_stream_cells", "Cells in the latest snapshots.", ["stream"])
_LAG = Gauge("kcenter_stream_lag", "Offsets that no snapshot includes yet.", ["stream"])
_LATE = Gauge("kcenter_stream_late", "Points that were older than the window.", ["stream"])
_UPDATES = Gauge("kcenter_stream_updates", "With latest, points accepted.", ["stream"])
_DELETES = Gauge("kcenter_stream_deletes", "With latest, deletes read.", ["stream"])
_PANES = Gauge("kcenter_stream_panes", "Panes of the window that have points.", ["stream"])
_WINDOW_SECONDS = Gauge("kcenter_stream_window_seconds", "The window's length.", ["stream"])
STOPPED = StoppedGauge("kcenter_stream_stopped")
SOLVE_SECONDS = Histogram(
    "kcenter_solve_seconds",
    "Time to solve a question.",
    ["stream"],
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 30, 100),
)
CACHE_HITS = Counter(
    "kcenter_cache_hits", "Questions that needed no solve of their own.", ["stream"]
)

_PARTITIONS = ScrapedGauges()
PARTITION_LAG = _PARTITIONS.gauge(
    "kcenter_partition_lag", "Offsets that the snapshot does not include yet.", "partition"
)
PARTITION_OFFSET = _PARTITIONS.gauge(
    "kcenter_partition_offset", "The offset that the snapshot reaches.", "partition"
)
SNAPSHOT_BYTES = _PARTITIONS.gauge(
    "kcenter_snapshot_bytes", "Size of the latest snapshot.", "partition"
)
SNAPSHOT_AGE = _PARTITIONS.gauge(
    "kcenter_snapshot_age_seconds", "Age of the latest snapshot.", "partition"
)

BACKGROUND_SECONDS = Counter(
    "kcenter_background_solve_seconds", "CPU time on the default question unasked.", ["stream"]
)
_RADIUS = Gauge("kcenter_answer_radius", "Upper bound on the default answer's radius.", ["stream"])
_LOWER_BOUND = Gauge(
    "kcenter_answer_lower_bound", "Lower bound on the default question's optimum.", ["stream"]
)
_RATIO = Gauge("kcenter_answer_ratio", "The radius over the lower bound.", ["stream"])
_ANSWER_POINTS = Gauge("kcenter_answer_points", "Points that those bounds cover.", ["stream"])
_FAILING = Gauge("kcenter_answer_failing", "1 if the default question has no answer.", ["stream"])
STANDING_VERSION = Gauge("kcenter_standing_version", "The standing answer's version.", ["stream"])
STANDING_CHANGES = Counter(
    "kcenter_standing_changes", "Centers added by the versions that this solver made.", ["stream"]
)
_OVER_BEST = Gauge(
    "kcenter_standing_radius_over_best", "The standing radius over the best known.", ["stream"]
)


def add_stream(stream: str, read_partitions: ReadGauges) -> None:
    """Begin a stream's series. Counters start at 0, or Prometheus would miss their first rise."""
    _PARTITIONS.readers[stream] = read_partitions
    for metric in (SOLVE_SECONDS, CACHE_HITS, BACKGROUND_SECONDS, STANDING_CHANGES):
        metric.labels(stream)


def show_counts(view: View, ends: tuple[int, ...]) -> None:
    """Show a stream's counts, given where its partitions end."""
    shown: dict[Gauge, float] = {
        _POINTS: view.points,
        _REJECTED: view.rejected,
        _MISSED: view.missed,
        _CELLS: view.cells,
        _LAG: view.lag(ends),
        _UPDATES: view.updates,
        _DELETES: view.deletes,
    }
    if window := view.stream.time_window:
        panes, seconds = len(view.panes or ()), window.length / SECOND
        shown |= {_LATE: view.late, _PANES: panes, _WINDOW_SECONDS: seconds}
    for gauge, value in shown.items():
        gauge.labels(view.stream.name).set(value)


def show_answer(stream: str, answer: Answer | None, best_radius: float = 0) -> None:
    """Show the default question's certificate, or that it has none."""
    forget_answer(stream)
    if answer is not None and not answer.points:
        return
    _FAILING.labels(stream).set(answer is None)
    if answer is not None:
        _OVER_BEST.labels(stream).set(max(1, answer.radius / best_radius) if best_radius else 1)
        _RADIUS.labels(stream).set(answer.radius)
        _LOWER_BOUND.labels(stream).set(answer.lower_bound)
        _RATIO.labels(stream).set(answer.ratio or math.inf)
        _ANSWER_POINTS.labels(stream).set(answer.points)


def forget_answer(stream: str) -> None:
    """Bounds on other points would be false, so their series end."""
    for gauge in (_RADIUS, _LOWER_BOUND, _RATIO, _ANSWER_POINTS, _FAILING, _OVER_BEST):
        with suppress(KeyError):
            gauge.remove(stream)
