"""Radii and diversity from the raw points, with no code of the product; time and memory."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

import kcenter

T = TypeVar("T")

EARTH_KM = 6371.0088
BATCH = 10_000


def distances(X: np.ndarray, place: Sequence[float], metric: str = "euclidean") -> np.ndarray:
    """From each row of `X` to one place."""
    if metric == "haversine":
        a, b = np.radians(X), np.radians(place)
        sines = np.sin((a - b) / 2) ** 2
        half = sines[:, 0] + np.cos(a[:, 0]) * np.cos(b[0]) * sines[:, 1]
        return 2 * EARTH_KM * np.arcsin(np.sqrt(np.minimum(half, 1)))
    if metric == "angular":
        lengths = np.linalg.norm(X, axis=1) * np.linalg.norm(place)
        return np.arccos(np.clip(X @ place / lengths, -1, 1))
    return np.linalg.norm(X - place, {"euclidean": 2, "manhattan": 1}[metric], axis=1)


def true_radius(
    X: np.ndarray, rows: Sequence[int], metric: str = "euclidean", outliers: int = 0
) -> float:
    """The radius at which these rows cover all of `X` but the outliers."""
    nearest = np.full(len(X), np.inf)
    for row in rows:
        nearest = np.minimum(nearest, distances(X, X[row], metric))
    return float(np.sort(nearest)[-1 - outliers])


def true_value(X: np.ndarray, rows: Sequence[int], objective: str, metric: str) -> float:
    """The `sum` or the `min` of the distances between these rows."""
    chosen = X[list(rows)].astype(float)
    pairs = [distances(chosen[:at], chosen[at], metric) for at in range(1, len(chosen))]
    return float({"sum": np.sum, "min": np.min}[objective](np.concatenate(pairs)))


def feed(summary: kcenter.Summary, X: np.ndarray, **columns: np.ndarray) -> kcenter.Summary:
    """Pass the points to a summary once, in batches, as a stream would."""
    for start in range(0, len(X), BATCH):
        part = slice(start, start + BATCH)
        summary.update(X[part], **{name: column[part] for name, column in columns.items()})
    return summary


def timed(work: Callable[..., T], /, *args: Any, **names: Any) -> tuple[T, float]:
    """The result of a call, and the CPU seconds that all threads spent on it."""
    start = time.process_time()
    return work(*args, **names), time.process_time() - start


def peak_megabytes(work: Callable[[], object]) -> float:
    """The most memory that a call allocates at one time. Tracing slows it, so time it apart."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
