"""The exact radius of some centers, their sizes and their outliers, in one pass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.answer import Outlier
from kcenter.arrays import Array, Floats, Ints, totals
from kcenter.metrics.base import Metric
from kcenter.metrics.targets import Targets
from kcenter.points.points import Points
from kcenter.points.weights import excusable, first_beyond_outliers


@dataclass(frozen=True)
class Measurement:
    """What a pass measured. The outliers are the points beyond the radius, farthest first."""

    radius: float
    sizes: Array
    outliers: Points
    distances: Floats

    def listed(self) -> list[Outlier]:
        """The outliers as an answer gives them."""
        return as_outliers(self.outliers, self.distances)


def as_outliers(points: Points, distances: Floats) -> list[Outlier]:
    """Points beyond the radius as users get them."""
    return [
        Outlier(
            id=points.name(place),
            coords=points.coords[place].tolist(),
            distance=distance if distance < np.inf else None,
            weight=points.weights[place].item(),
            index=points.index(place),
        )
        for place, distance in enumerate(distances.tolist())
    ]


class RadiusMeter:
    """A measurement in progress. It holds only the farthest points that outweigh the outliers."""

    def __init__(self, metric: Metric, centers: Floats, fixed: Floats, outliers: float) -> None:
        self.metric, self.outliers = metric, outliers
        self._centers = np.concatenate([centers, fixed])
        self._opened = len(centers)
        #: The last is for points with no center at all.
        self._sizes: Array = np.zeros(len(self._centers) + 1, np.int64)
        self._far: Points | None = None
        self._distances: Floats = np.empty(0)
        #: The radius of the points so far, which a later point must exceed to matter.
        self._radius = -np.inf
        self.count = 0

    def empty_copy(self) -> RadiusMeter:
        """Another for the same centers, which has seen nothing."""
        opened, fixed = np.split(self._centers, [self._opened])
        return RadiusMeter(self.metric, opened, fixed, self.outliers)

    def merge(self, later: RadiusMeter) -> None:
        """Count what `later` has seen, as the points that follow ours."""
        if later._far is not None:
            self._consider(later._far.shifted(self.count), later._distances)
        self._sizes = self._sizes + later._sizes
        self.count += later.count

    def _nearest(self, vectors: Floats) -> tuple[Ints, Floats]:
        """Each vector's nearest center and its distance. Fixed centers come after the others."""
        return Targets(self.metric, vectors).nearest(self._centers)

    def add(self, points: Points) -> tuple[Ints, Floats]:
        """Count a piece of the input, and return each point's nearest center and its distance."""
        owner, distances = self._nearest(points.vectors)
        self._sizes = self._sizes + totals(owner, points.weights, len(self._sizes))
        self._consider(points, distances)
        self.count += len(points)
        return owner, distances

    def _consider(self, points: Points, distances: Floats) -> None:
        new = np.flatnonzero((distances > self._radius) & (points.weights > 0))
        if self._far is not None and not len(new):
            return
        held = self._far or points.take(new[:0])
        weights = np.append(held.weights, points.weights[new])
        distances = np.append(self._distances, distances[new])
        decisive = first_beyond_outliers(distances, weights, excusable(self.outliers, weights))
        kept = np.arange(len(distances))
        if decisive is not None:
            self._radius = float(distances[decisive])
            order = np.flatnonzero(distances >= self._radius)
            order = order[np.argsort(-distances[order], kind="stable")]
            enough = np.cumsum(weights[order]) > excusable(self.outliers, weights)
            kept = np.sort(order[: enough.argmax() + 1] if enough.any() else order)
        parts = (
            held.take(kept[kept < len(held)]),
            points.take(new[kept[kept >= len(held)] - len(held)]),
        )
        self._far, self._distances = Points.concatenate(parts), distances[kept]

    def result(self) -> Measurement:
        """The measurement, once the whole of an input that is not empty has been added."""
        far, distances, radius = self._far, self._distances, max(self._radius, 0.0)
        assert far is not None
        beyond = np.argsort(-distances, kind="stable")[: np.count_nonzero(distances > radius)]
        outliers = far.take(beyond)
        sizes = self._sizes.copy()
        if len(outliers):
            sizes -= totals(self._nearest(outliers.vectors)[0], outliers.weights, len(sizes))
        return Measurement(radius, sizes[: self._opened], outliers, distances[beyond])
