"""The points that are timed, and timing a summary on them."""

import functools

import numpy as np

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import EARTH_KM, feed, timed, true_radius
from benchmarks.speed.report import Run

K = 20


@functools.cache
def city_like(data: Datasets, size: int = 3_000_000) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cities drawn at random and moved by some kilometres: degrees, km in space, continents."""
    cities, random = data.cities(), np.random.default_rng(0)
    rows = random.integers(len(cities.X), size=size)
    degrees = cities.X[rows] + random.normal(0, 0.05, (size, 2))
    degrees = np.clip(degrees, [-90, -180], [90, 180])
    return degrees, in_space(degrees), cities["continent"].astype(str)[rows]


def in_space(degrees: np.ndarray) -> np.ndarray:
    """Places on the globe as kilometres from its middle."""
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    space = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return EARTH_KM * space


def numpy_loop(X: np.ndarray, k: int) -> list[int]:
    """Farthest-first on unit vectors, as people write it."""
    rows, closeness = [0], X @ X[0]
    while len(rows) < k:
        rows.append(int(closeness.argmin()))
        np.maximum(closeness, X @ X[rows[-1]], out=closeness)
    return rows


def quickest(work, repeats: int = 3):
    """A call's result and its least CPU time, which neighbours on the machine disturb least."""
    return min((timed(work) for _ in range(repeats)), key=lambda outcome: outcome[1])


def summarised(name, X, metric="euclidean", cells=None, k=K, **columns) -> Run:
    """One pass of a new summary, and the radius of its answer."""
    summary, seconds = quickest(lambda: feed(kcenter.Summary(metric, cells), X, **columns))
    answer = summary.solve(k=k)
    return Run(name, len(X) / seconds, true_radius(X, answer.indices, metric), answer.ratio)
