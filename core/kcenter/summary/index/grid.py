"""The index for up to three dimensions: a hashed grid.

Boxes are twice as wide as the scale. A pivot is entered in the eight boxes that its ball can
meet, so an arrival reads one short list. Boxes that hash alike share a list, which is harmless.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.jit import inlined, kernel
from kcenter.metrics.base import Norm
from kcenter.summary.index.base import Arrivals, Pivots


class GridIndex:
    """Linked lists of entries; the entries of pivot p are 8p to 8p + 7."""

    def __init__(self, pivots: Pivots, norm: Norm, reach: float) -> None:
        room = len(pivots.vectors)
        self.pivots = pivots
        self.norm = int(norm)
        self.density = 0.5 / (np.sqrt(reach) if norm == Norm.SQUARES else reach)
        self.heads = np.full(8 << (room - 1).bit_length(), -1, np.int32)
        self.following = np.empty(8 * room, np.int32)
        self.indexed = 0

    def assign(self, arrivals: Arrivals, start: int, limit: int) -> int:
        grid = (self.heads, self.following, self.density)
        stop = _assign(self.pivots, *grid, self.indexed, self.norm, arrivals, start, limit)
        self.indexed = int(self.pivots.used[0])
        return stop


@inlined
def _padded(vectors: Floats, i: int) -> tuple[float, float, float]:
    width = vectors.shape[1]
    return vectors[i, 0], vectors[i, 1] if width > 1 else 0.0, vectors[i, 2] if width > 2 else 0.0


@inlined
def _box(position: float) -> int:
    return int(np.floor(min(max(position, -4e18), 4e18)))


@inlined
def _bucket(x: int, y: int, z: int, buckets: int) -> int:
    mixed = x * 0x1E3779B97F4A7C15 + y * 0x42B2AE3D27D4EB4F + z * 0x165667B19E3779F9
    return (mixed >> 32) & (buckets - 1)


@kernel
def _enter(vectors: Floats, pivot: int, heads: Array, following: Array, density: float) -> None:
    x, y, z = _padded(vectors, pivot)
    i, j, k = _box(x * density - 0.5), _box(y * density - 0.5), _box(z * density - 0.5)
    for corner in range(8):
        bucket = _bucket(i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2), len(heads))
        following[8 * pivot + corner] = heads[bucket]
        heads[bucket] = 8 * pivot + corner


@kernel
def _assign(
    pivots: Pivots,
    heads: Array,
    following: Array,
    density: float,
    indexed: int,
    norm: int,
    arrivals: Arrivals,
    start: int,
    limit: int,
) -> int:
    vectors, count = pivots.vectors, pivots.used
    incoming, reach, owner, gaps = arrivals
    for pivot in range(indexed, count[0]):
        _enter(vectors, pivot, heads, following, density)
    for i in range(start, len(incoming)):
        x, y, z = _padded(incoming, i)
        entry = heads[_bucket(_box(x * density), _box(y * density), _box(z * density), len(heads))]
        nearest, least = -1, np.inf
        while entry >= 0:
            a, b, c = _padded(vectors, entry >> 3)
            a, b, c = abs(a - x), abs(b - y), abs(c - z)
            if norm == Norm.SQUARES:
                gap = a * a + b * b + c * c
            else:
                gap = a + b + c if norm == Norm.SUM else max(a, b, c)
            nearest = entry >> 3 if gap < least else nearest
            least = min(least, gap)
            entry = following[entry]
        if nearest < 0 or least > reach[i]:
            if count[0] >= limit:
                return i
            nearest, least = count[0], 0.0
            for axis in range(vectors.shape[1]):
                vectors[nearest, axis] = incoming[i, axis]
            _enter(vectors, nearest, heads, following, density)
            count[0] += 1
        owner[i], gaps[i] = nearest, least
    return len(incoming)
