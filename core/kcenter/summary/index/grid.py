"""The index for up to three dimensions: a hashed grid.

Boxes are twice as wide as the scale. A pivot is entered in the eight boxes that its ball can
meet, so an arrival reads one short list. Boxes that hash alike share a list, which is harmless.

Most arrivals read no list at all. A memo over much smaller boxes names the cell that the last
arrival there joined, and if that cell already reaches the new one, joining it widens nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.jit import inlined, kernel, lean_kernel
from kcenter.metrics.base import Norm
from kcenter.summary.index.base import Arrivals, Pivots

#: The memo's boxes are this many times narrower than the grid's.
_FINER = 6.0
#: Arrivals are hashed this many at a time, in a loop that the compiler can vectorise.
_RUN = 256


class _Grid(NamedTuple):
    #: Linked lists of entries; those of pivot p are 8p to 8p + 7.
    heads: Array
    following: Array
    memo: Array
    #: Room for the places in the memo of one run of arrivals.
    slots: Array
    #: Boxes for each unit of length.
    density: float
    norm: int


class GridIndex:
    """Holds the grid's arrays."""

    def __init__(self, pivots: Pivots, norm: Norm, reach: float) -> None:
        room = 1 << (len(pivots.vectors) - 1).bit_length()
        self.pivots = pivots
        self.grid = _Grid(
            heads=np.full(8 * room, -1, np.int32),
            following=np.empty(8 * room, np.int32),
            memo=np.zeros(16 * room, np.uint32),
            slots=np.empty(_RUN, np.uint32),
            density=0.5 / float(np.sqrt(reach) if norm == Norm.SQUARES else reach),
            norm=int(norm),
        )
        self.indexed = 0

    def assign(self, arrivals: Arrivals, start: int, limit: int) -> int:
        stop = _assign(self.pivots, self.grid, self.indexed, arrivals, start, limit)
        self.indexed = int(self.pivots.used[0])
        return stop


@inlined
def _padded(vectors: Floats, i: int) -> tuple[float, float, float]:
    row, width = np.uint64(i), vectors.shape[1]
    y = vectors[row, 1] if width > 1 else 0.0
    return vectors[row, 0], y, vectors[row, 2] if width > 2 else 0.0


@inlined
def _gap(x: float, y: float, z: float, norm: int) -> float:
    if norm == Norm.SQUARES:
        return x * x + y * y + z * z
    return abs(x) + abs(y) + abs(z) if norm == Norm.SUM else max(abs(x), abs(y), abs(z))


@inlined
def _box(position: float) -> int:
    return int(np.floor(min(max(position, -4e18), 4e18)))


@inlined
def _bucket(x: int, y: int, z: int, buckets: int) -> int:
    mixed = x * 0x1E3779B97F4A7C15 + y * 0x42B2AE3D27D4EB4F + z * 0x165667B19E3779F9
    return (mixed >> 32) & (buckets - 1)


@inlined
def _bucket_at(x: float, y: float, z: float, density: float, buckets: int) -> int:
    return _bucket(_box(x * density), _box(y * density), _box(z * density), buckets)


@lean_kernel
def _enter(vectors: Floats, pivot: int, heads: Array, following: Array, density: float) -> None:
    x, y, z = _padded(vectors, pivot)
    i, j, k = _box(x * density - 0.5), _box(y * density - 0.5), _box(z * density - 0.5)
    for corner in range(8):
        bucket = _bucket(i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2), len(heads))
        following[8 * pivot + corner] = heads[bucket]
        heads[bucket] = 8 * pivot + corner


@kernel
def _memo_slots(vectors: Floats, first: int, density: float, size: int, slots: Array) -> None:
    flat = vectors.reshape(-1)
    if vectors.shape[1] == 3:
        run = flat[3 * first :]
        for i in range(len(slots)):
            slots[i] = _bucket_at(run[3 * i], run[3 * i + 1], run[3 * i + 2], density, size)
    else:
        for i in range(len(slots)):
            x, y, z = _padded(vectors, first + i)
            slots[i] = _bucket_at(x, y, z, density, size)


@lean_kernel
def _assign(
    pivots: Pivots, grid: _Grid, indexed: int, arrivals: Arrivals, start: int, limit: int
) -> int:
    vectors, spreads, used = pivots
    heads, following, memo, slots, density, norm = grid
    incoming, reach, owner, gaps = arrivals
    for pivot in range(indexed, used[0]):
        _enter(vectors, pivot, heads, following, density)
    for first in range(start, len(incoming), _RUN):
        size = min(_RUN, len(incoming) - first)
        _memo_slots(incoming, first, density * _FINER, len(memo), slots[:size])
        for place in range(size):
            i = np.uint64(first + place)
            x, y, z = _padded(incoming, first + place)
            if used[0]:
                known = memo[slots[place]]
                a, b, c = _padded(vectors, known)
                gap = _gap(a - x, b - y, c - z, norm)
                if gap <= min(spreads[known], reach[i]):
                    owner[i], gaps[i] = known, gap
                    continue
            entry = heads[_bucket_at(x, y, z, density, len(heads))]
            nearest, least = -1, np.inf
            while entry >= 0:
                a, b, c = _padded(vectors, entry >> 3)
                gap = _gap(a - x, b - y, c - z, norm)
                nearest = entry >> 3 if gap < least else nearest
                least = min(least, gap)
                entry = following[np.uint32(entry)]
            if nearest < 0 or least > reach[i]:
                if used[0] >= limit:
                    return first + place
                nearest, least = used[0], 0.0
                for axis in range(vectors.shape[1]):
                    vectors[nearest, axis] = incoming[i, axis]
                _enter(vectors, nearest, heads, following, density)
                used[0] += 1
            owner[i], gaps[i], memo[slots[place]] = nearest, least, nearest
    return len(incoming)
