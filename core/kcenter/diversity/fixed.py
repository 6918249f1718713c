"""Places that were chosen before, from which the chosen points keep away.

For `min`, a distance from a chosen point to a fixed place counts like one between two chosen
points. For `sum`, all such distances are added. Two fixed places never count as a pair.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.metrics.targets import Targets

#: The objectives that have a meaning beside fixed places.
OBJECTIVES_WITH_FIXED = "min", "sum"


@dataclass(frozen=True)
class FixedDistances:
    """How far some points are from the fixed places."""

    #: How many fixed places there are.
    count: int
    #: Each point's distance to the nearest of them.
    nearest: Floats
    #: Each point's total distance to them, if the objective is `sum`.
    totals: Floats | None

    @staticmethod
    def of(points: Targets, fixed: Floats, objective: str) -> FixedDistances:
        if objective == "min":
            return FixedDistances(len(fixed), points.nearest(fixed)[1], None)
        nearest, totals = np.full(len(points), np.inf), np.zeros(len(points))
        for _, gaps in points.blocks(fixed):
            distances = points.metric.to_distance(gaps)
            np.minimum(nearest, distances.min(0), out=nearest)
            totals += distances.sum(0)
        return FixedDistances(len(fixed), nearest, totals)

    def take(self, points: Ints) -> FixedDistances:
        totals = None if self.totals is None else self.totals[points]
        return replace(self, nearest=self.nearest[points], totals=totals)

    @property
    def alone(self) -> Floats:
        """The value of each point as the only one that is chosen."""
        return self.nearest if self.totals is None else self.totals

    @property
    def terms(self) -> int:
        """How many distances that value adds up."""
        return 1 if self.totals is None else self.count

    def folded_into(self, distances: Floats, rows: Ints, columns: Ints | slice, k: int) -> Floats:
        """Distances by which any k ≥ 2 points have their whole value, with no fixed places.

        For `sum`, each of a point's k − 1 pairs takes a share of its total. That keeps the triangle
        inequality, and so the factor of the search.
        """
        own, theirs = self.alone[rows][:, None], self.alone[columns]
        if self.totals is None:
            return np.minimum(distances, np.minimum(own, theirs))
        return distances + (own + theirs) / (k - 1)
