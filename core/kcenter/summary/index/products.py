"""The index for many dimensions: one matrix product names each arrival's nearest pivot.

The product runs in 32 bits where that is precise enough, and only ever proposes. The gap to the
pivot that it names is then computed in full.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import summing_kernel
from kcenter.metrics.base import Metric
from kcenter.summary.index.base import Arrivals, Pivots
from kcenter.summary.index.scan import ScanIndex

#: 32 bits tell pivots apart while they lie within this many scales of the origin.
_FARTHEST_IN_32_BITS = 100.0


class ProductIndex(ScanIndex):
    """Keeps the pivots moved to the first of them, in units of the scale.

    A last column holds -|p|²/2, so that the largest product is that with the nearest pivot.
    """

    def __init__(self, pivots: Pivots, metric: Metric, reach: float) -> None:
        super().__init__(pivots, metric)
        self._unit = 1 / float(np.sqrt(min(reach, 1e305)))
        self._table: Array = np.empty(
            (len(pivots.vectors), pivots.vectors.shape[1] + 1), np.float32
        )
        self._indexed = 0

    def find_nearest(self, block: Arrivals) -> None:
        vectors = self.pivots.vectors[: self.pivots.used[0]]
        if self._indexed < len(vectors):
            self._enter(vectors)
        moved = np.empty((len(block.vectors), self._table.shape[1]), self._table.dtype)
        _move(block.vectors, vectors[0], self._unit, moved)
        # An arrival so far away that its products overflow is near no pivot anyway.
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
