"""The index for up to three dimensions: a hashed grid.

Boxes are twice as wide as the scale. A pivot is entered in the eight boxes that its ball can
meet, so a query reads one short list. Boxes that hash alike share a list, which is harmless.

Most queries read no list at all. A memo over much smaller boxes names the cell that the last
query there joined, and if that cell already reaches the new one, joining it widens nothing.

A large grid does not fit in the processor's cache. So a chunk of queries takes each step together:
their reads do not depend on each other, and the waits for memory overlap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import helper, inlined, kernel, lean_kernel, prefetch
from kcenter.metrics.base import Norm
from kcenter.summary.index.base import CACHED_CELLS, Pivots, Queries

#: The memo's boxes are this many times narrower than the grid's. Finer ones are right more often
#: once they are filled, but a large guess takes millions of points to fill them.
_MEMO_FINENESS = 4.0
#: So many queries take each step together. Their working arrays stay in the nearest cache.
_CHUNK = 256
#: A key is a gap's bits with a pivot in the lowest of them, so the least key is the nearest pivot.
_PIVOT_BITS = 2**28 - 1
_NO_KEY = 2**63 - 1
#: Boxes are numbered no farther than this from 0, so that their numbers fit in 64 bits.
_LAST_BOX = 4e18


class _Grid(NamedTuple):
    """The grid's lists and its memo, as the kernels take them."""

    #: Linked lists of entries; those of pivot p are 8p to 8p + 7.
    heads: Array
    next_entry: Array
    memo: Array
    #: Boxes for each unit of length.
    density: float
    norm: int


class _Chunk(NamedTuple):
    """Working arrays for one chunk of queries, which are named by their places in it."""

    #: Each query's slot in the memo.
    slots: Array
    #: The queries that the memo did not place, and the lists of their boxes.
    unplaced: Array
    buckets: Array
    #: Those of them that have yet to finish their lists, and the entry that each reads next.
    reading: Array
    entries: Array
    #: Their coordinates, and the least key that each has read.
    places: Floats
    keys: Ints


class GridIndex:
    """A hashed grid over pivots of up to three dimensions."""

    def __init__(self, pivots: Pivots, norm: Norm, reach: float) -> None:
        room = 1 << (len(pivots.vectors) - 1).bit_length()
        self.pivots = pivots
        self.grid = _Grid(
            heads=np.full(8 * room, -1, np.int32),
            next_entry=np.empty(8 * room, np.int32),
            memo=np.zeros(8 * room, np.uint32),
            density=0.5 / float(np.sqrt(reach) if norm == Norm.SQUARES else reach),
            norm=int(norm),
        )
        self.chunk = _Chunk._make(
            [*np.empty((5, _CHUNK), np.uint32), np.empty((_CHUNK, 3)), np.empty(_CHUNK, np.int64)]
        )
        self.indexed = 0

    def assign(self, queries: Queries, start: int, limit: int) -> int:
        stop = _assign(self.pivots, self.grid, self.chunk, self.indexed, queries, start, limit)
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
    return int(np.floor(min(max(position, -_LAST_BOX), _LAST_BOX)))


@inlined
def _bucket(x: int, y: int, z: int, buckets: int) -> int:
    mixed = x * 0x1E3779B97F4A7C15 + y * 0x42B2AE3D27D4EB4F + z * 0x165667B19E3779F9
    return (mixed >> 32) & (buckets - 1)


@inlined
def _bucket_at(x: float, y: float, z: float, density: float, buckets: int) -> int:
    return _bucket(_box(x * density), _box(y * density), _box(z * density), buckets)


@helper
def _enter(vectors: Floats, pivot: int, heads: Array, next_entry: Array, density: float) -> None:
    x, y, z = _padded(vectors, pivot)
    i, j, k = _box(x * density - 0.5), _box(y * density - 0.5), _box(z * density - 0.5)
    for corner in range(8):
        bucket = _bucket(i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2), len(heads))
        next_entry[8 * pivot + corner] = heads[bucket]
        heads[bucket] = 8 * pivot + corner


@kernel
def _memo_slots(vectors: Floats, first: int, density: float, size: int, slots: Array) -> None:
    flat = vectors.reshape(-1)
    if vectors.shape[1] == 3:
        chunk = flat[3 * first :]
        for i in range(len(slots)):
            slots[i] = _bucket_at(chunk[3 * i], chunk[3 * i + 1], chunk[3 * i + 2], density, size)
    else:
        for i in range(len(slots)):
            x, y, z = _padded(vectors, first + i)
            slots[i] = _bucket_at(x, y, z, density, size)


@inlined
def _gap_to(vectors: Floats, pivot: int, x: float, y: float, z: float, norm: int) -> float:
    a, b, c = _padded(vectors, pivot)
    return _gap(a - x, b - y, c - z, norm)


@inlined
def _key(gap: float, pivot: int) -> int:
    return int(np.float64(gap).view(np.int64)) & ~_PIVOT_BITS | pivot


@inlined
def _fetch_pivot(vectors: Floats, pivot: int) -> None:
    # A vector may lie across two lines of the cache.
    prefetch(vectors, pivot * vectors.shape[1])
    prefetch(vectors, (pivot + 1) * vectors.shape[1] - 1)


@helper
def _try_memo(
    pivots: Pivots, grid: _Grid, chunk: _Chunk, queries: Queries, first: int, size: int
) -> int:
    """Place the queries whose memo names a cell that reaches them, and count the others."""
    vectors, radius_gaps, used = pivots
    incoming, reach, owner, gaps = queries
    memo, norm, slots, unplaced = grid.memo, grid.norm, chunk.slots, chunk.unplaced
    _memo_slots(incoming, first, grid.density * _MEMO_FINENESS, len(memo), slots[:size])
    for place in range(size):
        owner[np.uint64(first + place)] = memo[slots[place]]
    for known in owner[first : first + (size if used[0] > CACHED_CELLS else 0)]:
        _fetch_pivot(vectors, known)
        prefetch(radius_gaps, known)
    count, is_empty = 0, used[0] == 0
    for place in range(size):
        i = np.uint64(first + place)
        x, y, z = _padded(incoming, first + place)
        gaps[i] = gap = _gap_to(vectors, owner[i], x, y, z, norm)
        unplaced[np.uint64(count)] = place
        count += is_empty | (gap > radius_gaps[np.uint64(owner[i])]) | (gap > reach[i])
    return count


@helper
def _read_lists(
    vectors: Floats, grid: _Grid, chunk: _Chunk, incoming: Floats, first: int, count: int
) -> None:
    """Find the least key in each unplaced query's list, reading one entry of each at a time."""
    heads, next_entry, _, density, norm = grid
    _, unplaced, buckets, reading, entries, places, keys = chunk
    for own in range(count):
        x, y, z = _padded(incoming, first + unplaced[own])
        places[own, 0], places[own, 1], places[own, 2] = x, y, z
        entries[own] = buckets[own] = _bucket_at(x, y, z, density, len(heads))
        keys[own], reading[own] = _NO_KEY, own
        prefetch(heads, buckets[own])
    links = heads
    while count:
        pending, count = count, 0
        for place in range(pending):
            entry = links[entries[place]]
            reading[np.uint64(count)], entries[np.uint64(count)] = reading[place], entry
            count += entry >= 0
            prefetch(next_entry, entry)
            _fetch_pivot(vectors, entry >> 3)
        for place in range(count):
            i, pivot = reading[place], int(np.int64(entries[place]) >> 3)
            gap = _gap_to(vectors, pivot, places[i, 0], places[i, 1], places[i, 2], norm)
            keys[i] = min(keys[i], _key(gap, pivot))
        links = next_entry


@lean_kernel
def _assign(
    pivots: Pivots,
    grid: _Grid,
    chunk: _Chunk,
    indexed: int,
    queries: Queries,
    start: int,
    limit: int,
) -> int:
    vectors, _, used = pivots
    heads, next_entry, memo, density, norm = grid
    slots, unplaced, buckets, _, _, places, keys = chunk
    incoming, reach, owner, gaps = queries
    for pivot in range(indexed, used[0]):
        _enter(vectors, pivot, heads, next_entry, density)
    for first in range(start, len(incoming), _CHUNK):
        count = _try_memo(pivots, grid, chunk, queries, first, min(_CHUNK, len(incoming) - first))
        _read_lists(vectors, grid, chunk, incoming, first, count)
        first_new_entry = 8 * used[0]
        for own in range(count):
            i, key, entry = np.uint64(first + unplaced[own]), keys[own], heads[buckets[own]]
            x, y, z = places[own, 0], places[own, 1], places[own, 2]
            # The pivots that this chunk has made are at the heads of their lists.
            while entry >= first_new_entry:
                key = min(key, _key(_gap_to(vectors, entry >> 3, x, y, z, norm), entry >> 3))
                entry = next_entry[np.uint32(entry)]
            nearest = key & _PIVOT_BITS
            least = np.inf if key == _NO_KEY else _gap_to(vectors, nearest, x, y, z, norm)
            if key == _NO_KEY or least > reach[i]:
                if used[0] >= limit:
                    return first + int(unplaced[own])
                nearest, least = used[0], 0.0
                for axis in range(vectors.shape[1]):
                    vectors[nearest, axis] = incoming[i, axis]
                _enter(vectors, nearest, heads, next_entry, density)
                used[0] += 1
            owner[i], gaps[i], memo[slots[unplaced[own]]] = nearest, least, nearest
    return len(incoming)
