"""The indexes that try every pivot: for users' own metrics, and for many dimensions.

A block of queries is measured against all pivots at once, and then those that joined none are
measured against each other.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import kernel, summing_kernel
from kcenter.metrics.base import Metric
from kcenter.summary.index.base import Pivots, Queries

#: So many queries are measured at once. The gaps among those left over grow with its square.
_BLOCK = 512
#: A larger reach than this would overflow, and counts as this.
_LARGEST_REACH = 1e305
#: 32 bits tell pivots apart while they lie within this many scales of the origin.
_FARTHEST_IN_32_BITS = 100.0


class ScanIndex:
    """An index that asks the metric for the gap to every pivot."""

    def __init__(self, pivots: Pivots, metric: Metric) -> None:
        self.pivots = pivots
        self.metric = metric

    def assign(self, queries: Queries, start: int, limit: int) -> int:
        for first in range(start, len(queries.vectors), _BLOCK):
            block = Queries._make(column[first : first + _BLOCK] for column in queries)
            if self.pivots.used[0]:
                self.find_nearest(block)
            else:
                block.owner[:], block.gap[:] = -1, np.inf
            far = np.flatnonzero((block.owner < 0) | (block.gap > block.reach))
            if len(far):
                between = self.metric.gaps_to(block.vectors[far])(block.vectors[far])
                if (placed := _start_cells(self.pivots, block, far, between, limit)) < len(far):
                    return first + int(far[placed])
        return len(queries.vectors)

    def find_nearest(self, block: Queries) -> None:
        """Fill in each query's nearest pivot and its gap."""
        gaps = self.metric.gaps_to(self.pivots.vectors[: self.pivots.used[0]])(block.vectors)
        block.owner[:], block.gap[:] = gaps.argmin(1), gaps.min(1)


@kernel
def _start_cells(pivots: Pivots, block: Queries, far: Ints, between: Floats, limit: int) -> int:
    """Make pivots of the far queries in turn, and let the later ones join them."""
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


class ProductIndex(ScanIndex):
    """An index in which one matrix product names each query's nearest pivot.

    Its table has the pivots relative to the first of them, in units of the scale. A last column
    holds -|p|²/2, so that the largest product is that with the nearest pivot. The product runs in
    32 bits where that is precise enough, and only proposes: the gap is then computed in full.
    """

    def __init__(self, pivots: Pivots, metric: Metric, reach: float) -> None:
        super().__init__(pivots, metric)
        self._unit = 1 / float(np.sqrt(min(reach, _LARGEST_REACH)))
        room, dimensions = pivots.vectors.shape
        self._table: Array = np.empty((room, dimensions + 1), np.float32)
        self._indexed = 0

    def find_nearest(self, block: Queries) -> None:
        vectors = self.pivots.vectors[: self.pivots.used[0]]
        if self._indexed < len(vectors):
            self._enter(vectors)
        moved = np.empty((len(block.vectors), self._table.shape[1]), self._table.dtype)
        _move(block.vectors, vectors[0], self._unit, moved)
        # A query so far away that its products overflow is near no pivot anyway.
        with np.errstate(over="ignore", invalid="ignore"):
            (moved @ self._table[: len(vectors)].T).argmax(1, out=block.owner)
        _measure(block.vectors, vectors, block.owner, block.gap)

    def _enter(self, vectors: Floats) -> None:
        moved = np.empty((len(vectors) - self._indexed, self._table.shape[1]))
        _move(vectors[self._indexed :], vectors[0], self._unit, moved)
        moved[:, -1] = np.einsum("ij,ij->i", moved[:, :-1], moved[:, :-1]) / -2
        if self._table.dtype == np.float32 and -2 * moved[:, -1].min() > _FARTHEST_IN_32_BITS**2:
            self._table, self._indexed = np.empty(self._table.shape), 0
            self._enter(vectors)
        else:
            self._table[self._indexed : len(vectors)], self._indexed = moved, len(vectors)


@summing_kernel
def _move(vectors: Floats, origin: Floats, unit: float, moved: Array) -> None:
    for i in range(len(vectors)):
        for axis in range(len(origin)):
            moved[i, axis] = (vectors[i, axis] - origin[axis]) * unit
        moved[i, len(origin)] = 1.0


@summing_kernel
def _measure(vectors: Floats, pivots: Floats, owner: Ints, gaps: Floats) -> None:
    for i in range(len(vectors)):
        own, theirs, total = vectors[i], pivots[owner[i]], 0.0
        for axis in range(len(own)):
            difference = own[axis] - theirs[axis]
            total += difference * difference
        gaps[i] = total
