"""The upper bound on the smallest distance that needs no triangle inequality.

If the points fall into k − 1 classes, two of any k points share a class. So the smallest distance
is at most the largest within a class. This is the colouring bound for cliques.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort

#: The steps of the bisection, each of which reads about all distances once.
_ROUNDS = 10


def by_classes(points: Targets, k: int, value: float, known: float, effort: Effort) -> float:
    """A bound on the smallest distance between `value` and `known`, which is a bound already."""
    distances = points.distances(points.vectors)
    low, high = value, min(known, float(distances.max()))
    for _ in range(_ROUNDS):
        if high <= low or not effort.in_time():
            break
        width = (low + high) / 2
        if _fits_in_classes(distances, k - 1, width):
            high = width
        else:
            low = width
    return high


def _fits_in_classes(distances: Floats, count: int, width: float) -> bool:
    """Each class starts at the remotest point that is left, and takes the nearest that fit."""
    is_left, remoteness = np.ones(len(distances), bool), distances.sum(0)
    for _ in range(count):
        first = np.where(is_left, remoteness, -np.inf).argmax()
        fitting = np.flatnonzero(is_left)
        fitting = fitting[np.argsort(distances[first, fitting], kind="stable")]
        while len(fitting):
            member, others = fitting[0], fitting[1:]
            is_left[member] = False
            remoteness -= distances[member]
            fitting = others[distances[member, others] <= width]
        if not is_left.any():
            return True
    return False
