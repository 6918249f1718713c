"""The index at scale 0, where only equal vectors share a cell: a hash table."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.jit import helper, kernel, lean_kernel
from kcenter.summary.index.base import Pivots, Queries


class EqualIndex:
    """A hash table of the pivots, with open addressing and at most half full."""

    def __init__(self, pivots: Pivots) -> None:
        self.pivots = pivots
        self.table = np.full(2 << len(pivots.vectors).bit_length(), -1)
        self.indexed = 0

    def assign(self, queries: Queries, start: int, limit: int) -> int:
        stop = _assign(self.pivots, self.table, self.indexed, queries, start, limit)
        self.indexed = int(self.pivots.used[0])
        return stop


@kernel
def fingerprints(vectors: Floats) -> Ints:
    """A hash of each vector that is the same in every process."""
    hashes = np.empty(len(vectors), np.int64)
    for i in range(len(vectors)):
        hashes[i] = _hash(vectors, i)
    return hashes


@helper
def _hash(vectors: Floats, i: int) -> int:
    mixed = np.uint64(0)
    for axis in range(vectors.shape[1]):
        # Adding 0 turns -0 into 0.
        bits = np.float64(vectors[i, axis] + 0.0).view(np.uint64)
        mixed = (mixed ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return int(mixed >> np.uint64(1))


@helper
def _slot(table: Ints, pivots: Floats, vectors: Floats, i: int) -> int:
    """The slot that holds this vector, or the free one where it belongs."""
    slot = _hash(vectors, i) % len(table)
    while table[slot] >= 0:
        axis = 0
        while axis < vectors.shape[1] and pivots[table[slot], axis] == vectors[i, axis]:
            axis += 1
        if axis == vectors.shape[1]:
            break
        slot = (slot + 1) % len(table)
    return slot


@lean_kernel
def _assign(
    pivots: Pivots, table: Ints, indexed: int, queries: Queries, start: int, limit: int
) -> int:
    vectors, count = pivots.vectors, pivots.used
    for pivot in range(indexed, count[0]):
        table[_slot(table, vectors, vectors, pivot)] = pivot
    for i in range(start, len(queries.vectors)):
        slot = _slot(table, vectors, queries.vectors, i)
        if table[slot] < 0:
            if count[0] >= limit:
                return i
            table[slot] = count[0]
            for axis in range(vectors.shape[1]):
                vectors[count[0], axis] = queries.vectors[i, axis]
            count[0] += 1
        queries.owner[i], queries.gap[i] = table[slot], 0.0
    return len(queries.vectors)
