"""The ladder's inner loop, and the arrays that it works on.

Rungs share most of their pivots, so a point is measured against each at most once. That is done in
32 bits with a bound on the error. The length is computed in full only if the bound leaves open
whether the point joins a cell or widens it, so the result is that of full precision.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kcenter.arrays import Array, Flags, Floats, Ints
from kcenter.coreset import Rung
from kcenter.jit import inlined, summing_kernel
from kcenter.metrics.base import Norm

#: Twice the relative error of one rounding to 32 bits.
_ROUNDING = 2.0**-23
#: In 32 bits, the squares of larger lengths overflow, and those of smaller ones vanish.
_LARGEST, _SMALLEST = 1e18, 1e-18


class PivotTable(NamedTuple):
    """The pivots of all rungs. The first `used[0]` are in use, and the rest is room."""

    rows: Ints
    vectors: Floats
    #: A pivot that cannot be a center stays alone, so that any near center serves it.
    takes_members: Flags
    narrow: Array
    used: Ints

    @staticmethod
    def of(rows: Ints, vectors: Floats, takes_members: Flags, used: int) -> PivotTable:
        narrow = np.empty(vectors.shape, np.float32)
        with np.errstate(over="ignore"):
            narrow[:used] = vectors[:used]
        return PivotTable(rows, vectors, takes_members, narrow, np.array([used]))


class RungArrays(NamedTuple):
    """A row for each rung, of which the last is the top. A rung of size 0 has been dropped."""

    scales: Floats
    sizes: Ints
    uncovered: Array
    pivots: Ints
    weights: Array
    radii: Floats

    @staticmethod
    def of(rungs: Sequence[Rung]) -> RungArrays:
        sizes = np.array([len(rung.pivots) for rung in rungs])
        kind = np.result_type(*{rung.weights.dtype for rung in rungs})
        shape = len(rungs), sizes.max()
        pivots, weights, radii = np.zeros(shape, np.int64), np.zeros(shape, kind), np.zeros(shape)
        for place, (rung, size) in enumerate(zip(rungs, sizes, strict=True)):
            pivots[place, :size], radii[place, :size] = rung.pivots, rung.radii
            weights[place, :size] = rung.weights
        scales = np.array([rung.scale for rung in rungs])
        uncovered = np.array([rung.uncovered for rung in rungs], kind)
        return RungArrays(scales, sizes, uncovered, pivots, weights, radii)

    def with_room(self, cells: int, kind: np.dtype[Any]) -> RungArrays:
        """The same rungs, with room for so many cells each, and weights of this type."""
        more = max(cells - self.pivots.shape[1], 0)
        if not more and kind == self.weights.dtype:
            return self
        columns = self.pivots, self.weights.astype(kind), self.radii
        wider = (np.pad(column, ((0, 0), (0, more))) for column in columns)
        return RungArrays(self.scales, self.sizes, self.uncovered.astype(kind), *wider)


@inlined
def _length(first: Array, i: int, second: Array, j: Any, norm: int, total: Any) -> float:
    """The norm of a difference. `total` is 0, in the precision in which to add."""
    own, other = np.uint64(i), np.uint64(j)
    if norm == Norm.SQUARES:
        for axis in range(first.shape[1]):
            difference = first[own, axis] - second[other, axis]
            total += difference * difference
        return np.sqrt(np.float64(total))  # type: ignore[no-any-return]
    if norm == Norm.SUM:
        for axis in range(first.shape[1]):
            total += abs(first[own, axis] - second[other, axis])
    else:
        for axis in range(first.shape[1]):
            total = max(total, abs(first[own, axis] - second[other, axis]))
    return np.float64(total)


@summing_kernel
def place_points(
    table: PivotTable,
    rungs: RungArrays,
    norm: int,
    most_cells: int,
    most_uncovered: float,
    uncovered_share: float,
    rows: Ints,
    vectors: Floats,
    weights: Array,
    may_open: Flags,
    start: int,
    stop: int,
) -> int:
    """Place points in every rung, and return the first that needs a coarser top or more room."""
    pivot_rows, full, takes_members, narrow, used = table
    scales, sizes, uncovered, pivots, cell_weights, radii = rungs
    width, top = vectors.shape[1], len(scales) - 1
    point, origin = np.empty((1, width), np.float32), np.zeros((1, width))
    rough, measured_for = np.empty(len(full)), np.full(len(full), -1)
    relative = (width + 8) * _ROUNDING
    for i in range(start, stop):
        if weights[i] == 0:
            continue
        to_top = _length(vectors, i, full, pivots[top, 0], norm, 0.0)
        if to_top > scales[top] or used[0] == len(full):
            return i
        cell_weights[top, 0] += weights[i]
        radii[top, 0] = max(radii[top, 0], to_top)
        for axis in range(width):
            point[0, axis] = vectors[i, axis]
        # No pivot is longer than this, as all are in the top rung's cell.
        longest = _length(vectors, i, origin, 0, norm, 0.0) + 2 * scales[top]
        absolute = 2 * _ROUNDING * longest + width * _SMALLEST
        is_narrow, own_slot = longest < _LARGEST, -1
        for rung in range(top):
            size, scale, owner = sizes[rung], scales[rung], -1
            for cell in range(size):
                slot = np.uint64(pivots[rung, cell])
                if not takes_members[slot]:
                    continue
                if is_narrow:
                    if measured_for[slot] != i:
                        rough[slot] = _length(point, 0, narrow, slot, norm, np.float32(0))
                        measured_for[slot] = i
                    error = relative * rough[slot] + absolute
                    if rough[slot] - error > scale:
                        continue
                    if rough[slot] + error <= radii[rung, cell]:
                        owner = cell
                        break
                length = _length(vectors, i, full, slot, norm, 0.0)
                if length <= scale:
                    owner, radii[rung, cell] = cell, max(radii[rung, cell], length)
                    break
            if owner >= 0:
                cell_weights[rung, owner] += weights[i]
            elif 0 < size < most_cells:
                if own_slot < 0:
                    own_slot, used[0] = used[0], used[0] + 1
                    pivot_rows[own_slot], takes_members[own_slot] = rows[i], may_open[i]
                    for axis in range(width):
                        full[own_slot, axis] = vectors[i, axis]
                        narrow[own_slot, axis] = point[0, axis]
                pivots[rung, size], cell_weights[rung, size] = own_slot, weights[i]
                radii[rung, size], sizes[rung] = 0.0, size + 1
            elif size:
                uncovered[rung] += weights[i]
                if uncovered[rung] > max(most_uncovered, uncovered_share * cell_weights[top, 0]):
                    sizes[rung] = 0
    return stop
