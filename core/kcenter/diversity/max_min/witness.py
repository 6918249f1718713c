"""Weighted balls that prove an upper bound on the smallest distance, and their check.

A ball of radius r holds at most one of any points that are more than 2r apart. So if the balls
around each input point weigh more than a k-th of all balls, no k points are that far apart. This
needs only the triangle inequality, and the centers may be anywhere.

The check trusts nothing of the search that found the balls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints, run_starts, totals
from kcenter.metrics.targets import Targets

#: No more pairs of a ball and a place are listed at once.
_MOST_PAIRS = 1 << 23


@dataclass(frozen=True)
class WeightedBalls:
    """The balls' centers, and their weights as whole numbers, which add up exactly."""

    centers: Floats
    weights: Ints

    def proves(self, places: Targets, radii: Floats, k: int, least: float, most: float) -> float:
        """The least bound 2r for r from `least` to `most`, or ∞ if there is none.

        The input lies within `radii` of the places, and a ball must hold such a cell whole.
        """
        need, held = int(self.weights.sum()) // k + 1, np.zeros(len(places), np.int64)
        step = max(1, _MOST_PAIRS // len(places))
        for first in range(0, len(self.weights), step):
            place, _, weight = self._pairs(slice(first, first + step), places, radii, least)
            held += totals(place, weight, len(places))
        short = np.flatnonzero(held < need)
        if not len(short):
            return 2 * least
        step = max(1, _MOST_PAIRS // len(self.weights))
        parts = (short[first : first + step] for first in range(0, len(short), step))
        return 2 * max(
            self._radius(Targets(places.metric, places.vectors[part]), radii[part], need, most)
            for part in parts
        )

    def _radius(self, places: Targets, radii: Floats, need: int, most: float) -> float:
        """The least radius at which the balls around each place weigh `need`."""
        place, reach, weight = self._pairs(slice(None), places, radii, most)
        order = np.lexsort((reach, place))
        place, reach, weight = place[order], reach[order], weight[order]
        before = np.cumsum(weight) - weight
        before -= np.maximum.accumulate(np.where(run_starts(place), before, 0))
        decides = (before < need) & (before + weight >= need)
        return float(reach[decides].max()) if decides.sum() == len(places) else math.inf

    def _pairs(
        self, balls: slice, places: Targets, radii: Floats, radius: float
    ) -> tuple[Ints, Floats, Ints]:
        """For each cell in each ball: its place, its farthest distance, and the ball's weight."""
        centers = self.centers[balls]
        counts, place, distances = places.within(centers, np.full(len(centers), radius))
        reach = distances + radii[place]
        inside = reach <= radius
        return place[inside], reach[inside], np.repeat(self.weights[balls], counts)[inside]
