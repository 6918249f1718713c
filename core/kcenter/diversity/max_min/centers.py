"""Centers of balls that lie between the input's points, for the metrics that have such places."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats
from kcenter.metrics.base import Metric
from kcenter.metrics.norms import NormMetric
from kcenter.metrics.spheres import Arc


def can_move(metric: Metric) -> bool:
    """Whether new vectors are points of the metric space. A user's function may not take them."""
    return isinstance(metric, NormMetric)


def moved_toward(
    metric: Metric, centers: Floats, goals: Floats, distances: Floats, lengths: Floats
) -> Floats:
    """Each center, `lengths` along a shortest way to its goal, which is `distances` away."""
    shares = np.minimum(lengths / np.maximum(distances, 1e-300), 1)[:, None]
    if not isinstance(metric, Arc):
        return centers + shares * (goals - centers)
    angles = distances[:, None] / metric.radius
    moved = np.sin((1 - shares) * angles) * centers + np.sin(shares * angles) * goals
    sizes = np.linalg.norm(moved, axis=1, keepdims=True)
    # The same or the opposite direction leaves nothing to scale, and the center stays.
    units: Floats = np.divide(moved, sizes, out=centers.copy(), where=sizes > 1e-12)
    return units
