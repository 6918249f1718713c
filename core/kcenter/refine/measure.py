"""The exact radius of some centers, their sizes and their outliers, in one pass."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.answer import Outlier
from kcenter.arrays import Floats, Ints, totals
from kcenter.metrics.base import Metric
from kcenter.metrics.targets import Targets
from kcenter.points.points import Points
from kcenter.refine.collectors import Shortlist
from kcenter.solver.instance import first_beyond_outliers


@dataclass(frozen=True)
class Measurement:
    """What a pass measured. The outliers are the points beyond the radius, farthest first."""

    radius: float
    sizes: Ints
    outliers: Points
    distances: Floats

    def listed(self) -> list[Outlier]:
        """The outliers as an answer gives them."""
        points = self.outliers
        return [
            Outlier(
                id=points.name(place),
                coords=points.coords[place].tolist(),
                distance=distance if distance < np.inf else None,
                weight=int(points.weights[place]),
                index=int(points.rows[place]),
            )
            for place, distance in enumerate(self.distances.tolist())
        ]


class RadiusMeter:
    """A measurement in progress. It holds the z + 1 farthest points, and nothing that grows."""

    def __init__(self, metric: Metric, centers: Floats, fixed: Floats, outliers: int) -> None:
        self.metric, self.outliers = metric, outliers
        self._centers = np.concatenate([centers, fixed])
        self._opened = len(centers)
        #: The last is for points with no center at all.
        self._sizes = np.zeros(len(self._centers) + 1, np.int64)
        self._farthest = Shortlist(outliers + 1)
        self.count = 0

    def empty_copy(self) -> RadiusMeter:
        """Another for the same centers, which has seen nothing."""
        opened, fixed = np.split(self._centers, [self._opened])
        return RadiusMeter(self.metric, opened, fixed, self.outliers)

    def merge(self, later: RadiusMeter) -> None:
        """Count what `later` has seen, as the points that follow ours."""
        if (far := later._farthest.points) is not None:
            scores = later._farthest.scores
            self._farthest.consider(far.shifted(self.count), np.arange(len(far)), scores)
        self._sizes += later._sizes
        self.count += later.count

    def _nearest(self, vectors: Floats) -> tuple[Ints, Floats]:
        """Each vector's nearest center and its distance. Fixed centers come after the others."""
        return Targets(self.metric, vectors).nearest(self._centers)

    def add(self, points: Points) -> tuple[Ints, Floats]:
        """Count a piece of the input, and return each point's nearest center and its distance."""
        owner, distances = self._nearest(points.vectors)
        self._sizes += totals(owner, points.weights, len(self._sizes))
        self._farthest.consider(points, np.arange(len(points)), -distances)
        self.count += len(points)
        return owner, distances

    def result(self) -> Measurement:
        """The measurement, once the whole of an input that is not empty has been added."""
        far, distances = self._farthest.points, -self._farthest.scores
        assert far is not None
        decisive = first_beyond_outliers(distances, far.weights, self.outliers)
        radius = 0.0 if decisive is None else float(distances[decisive])
        beyond = np.argsort(-distances, kind="stable")[: np.count_nonzero(distances > radius)]
        outliers = far.take(beyond)
        sizes = self._sizes.copy()
        if len(outliers):
            sizes -= totals(self._nearest(outliers.vectors)[0], outliers.weights, len(sizes))
        return Measurement(radius, sizes[: self._opened], outliers, distances[beyond])
