"""The index for users' own metrics: every pivot is tried."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.jit import kernel
from kcenter.metrics.base import Metric
from kcenter.summary.index.base import Arrivals, Pivots

_BLOCK = 512


class ScanIndex:
    """Measures a block of arrivals against all pivots, then those left over against each other."""

    def __init__(self, pivots: Pivots, metric: Metric) -> None:
        self.pivots = pivots
        self.metric = metric

    def assign(self, arrivals: Arrivals, start: int, limit: int) -> int:
        for first in range(start, len(arrivals.vectors), _BLOCK):
            block = Arrivals._make(column[first : first + _BLOCK] for column in arrivals)
            if self.pivots.used[0]:
                self.find_nearest(block)
            else:
                block.owner[:], block.gap[:] = -1, np.inf
            far = np.flatnonzero((block.owner < 0) | (block.gap > block.reach))
            if len(far):
                between = self.metric.gaps_to(block.vectors[far])(block.vectors[far])
                if (placed := _found(self.pivots, block, far, between, limit)) < len(far):
                    return first + int(far[placed])
        return len(arrivals.vectors)

    def find_nearest(self, block: Arrivals) -> None:
        """Fill in each arrival's nearest pivot and its gap."""
        gaps = self.metric.gaps_to(self.pivots.vectors[: self.pivots.used[0]])(block.vectors)
        block.owner[:], block.gap[:] = gaps.argmin(1), gaps.min(1)


@kernel
def _found(pivots: Pivots, block: Arrivals, far: Ints, between: Floats, limit: int) -> int:
    """Make pivots of the far arrivals in turn, and let the later ones join them."""
    for place, i in enumerate(far):
        if block.owner[i] >= 0 and block.gap[i] <= block.reach[i]:
            continue
        pivot = pivots.used[0]
        if pivot >= limit:
            return place
        for axis in range(block.vectors.shape[1]):
            pivots.vectors[pivot, axis] = block.vectors[i, axis]
        pivots.used[0] += 1
        block.owner[i], block.gap[i] = pivot, 0.0
        for later in range(place + 1, len(far)):
            if between[later, place] < block.gap[far[later]]:
                block.owner[far[later]], block.gap[far[later]] = pivot, between[later, place]
    return len(far)
