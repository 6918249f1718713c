"""The index for a middling number of dimensions: a k-d tree that grows by splitting leaves.

The search ends early at a pivot whose cell already reaches the query, since joining that
one widens nothing. In dense regions this is the first leaf.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Floats, Ints, grown
from kcenter.jit import helper, inlined, lean_kernel
from kcenter.metrics.base import Norm
from kcenter.summary.index.base import Pivots, Queries

#: A leaf is split when it has so many pivots, which fill a few vector registers on each axis.
_LEAF = 32


class _TreeArrays(NamedTuple):
    """The tree's nodes and leaves, as the kernels take them."""

    #: For a branch, its first child (the second follows it). For a leaf, -1 - its number.
    child: Ints
    axis: Ints
    threshold: Floats
    #: A branch's own bounds along its axis, from the branches above it.
    extent: Floats
    #: Leaf × axis × member, so that a leaf is measured in a few vector instructions.
    columns: Floats
    members: Ints
    sizes: Ints
    #: Room for a search: the branches that it has passed by, how near each can be, and one leaf.
    waiting: Ints
    bounds: Floats
    leaf_gaps: Floats
    #: The number of leaves, and of pivots that are entered.
    used: Ints


class TreeIndex:
    """A k-d tree over the pivots, whose arrays double when they are full."""

    def __init__(self, pivots: Pivots, norm: Norm) -> None:
        self.pivots = pivots
        self.norm = int(norm)
        leaves = 2 * len(pivots.vectors) // _LEAF + 1
        self.tree = _TreeArrays(
            child=np.full(2 * leaves, -1),
            axis=np.zeros(2 * leaves, np.int64),
            threshold=np.zeros(2 * leaves),
            extent=np.zeros((2 * leaves, 2)),
            columns=np.zeros((leaves, pivots.vectors.shape[1], _LEAF)),
            members=np.zeros((leaves, _LEAF), np.int64),
            sizes=np.zeros(leaves, np.int64),
            waiting=np.zeros(2 * leaves, np.int64),
            bounds=np.zeros(2 * leaves),
            leaf_gaps=np.zeros(_LEAF),
            used=np.array([1, 0]),
        )

    def assign(self, queries: Queries, start: int, limit: int) -> int:
        while True:
            start = _assign(self.pivots, self.tree, self.norm, queries, start, limit)
            *arrays, leaf_gaps, used = self.tree
            if used[0] < len(self.tree.sizes):
                return start
            self.tree = _TreeArrays._make(
                [*(grown(array, 2 * len(array)) for array in arrays), leaf_gaps, used]
            )


@helper
def _enter(tree: _TreeArrays, vectors: Floats, pivot: int) -> None:
    node = 0
    while tree.child[node] >= 0:
        node = tree.child[node] + (vectors[pivot, tree.axis[node]] > tree.threshold[node])
    leaf = -1 - tree.child[node]
    if tree.sizes[leaf] < _LEAF:
        _append(tree, leaf, vectors, pivot)
        if tree.sizes[leaf] == _LEAF:
            _split(tree, node, leaf, vectors)


@helper
def _append(tree: _TreeArrays, leaf: int, vectors: Floats, pivot: int) -> None:
    for axis in range(vectors.shape[1]):
        tree.columns[leaf, axis, tree.sizes[leaf]] = vectors[pivot, axis]
    tree.members[leaf, tree.sizes[leaf]] = pivot
    tree.sizes[leaf] += 1


@helper
def _split(tree: _TreeArrays, node: int, leaf: int, vectors: Floats) -> None:
    """Cut a full leaf at the mean of the axis along which it varies most."""
    widest, variation, threshold = 0, 0.0, 0.0
    for axis in range(vectors.shape[1]):
        mean, own = 0.0, 0.0
        for member in range(_LEAF):
            mean += tree.columns[leaf, axis, member] / _LEAF
        for member in range(_LEAF):
            own += abs(tree.columns[leaf, axis, member] - mean)
        if own > variation:
            widest, variation, threshold = axis, own, mean
    low, high, above, inside = -np.inf, np.inf, 0, tree.members[leaf, 0]
    while above != node:
        right = vectors[inside, tree.axis[above]] > tree.threshold[above]
        if tree.axis[above] == widest:
            low, high = (tree.threshold[above], high) if right else (low, tree.threshold[above])
        above = tree.child[above] + right
    tree.extent[node, 0], tree.extent[node, 1] = low, high
    sibling = tree.used[0]
    tree.used[0] += 1
    first = 2 * sibling - 1
    tree.child[node], tree.axis[node], tree.threshold[node] = first, widest, threshold
    tree.child[first], tree.child[first + 1] = -1 - leaf, -1 - sibling
    tree.sizes[leaf] = 0
    for member in range(_LEAF):
        pivot = tree.members[leaf, member]
        _append(tree, sibling if vectors[pivot, widest] > threshold else leaf, vectors, pivot)


@inlined
def _measure(columns: Floats, leaf: int, points: Floats, i: int, norm: int, gaps: Floats) -> None:
    size, width, axis = len(gaps), points.shape[1], 0
    for member in range(size):
        gaps[member] = 0.0
    # Four axes at a time spare three of four trips through `gaps`.
    while norm == Norm.SQUARES and axis + 4 <= width:
        own = columns[leaf, axis : axis + 4]
        a, b, c, d = points[i, axis], points[i, axis + 1], points[i, axis + 2], points[i, axis + 3]
        for m in range(size):
            first = (own[0, m] - a) ** 2 + (own[1, m] - b) ** 2
            gaps[m] += first + ((own[2, m] - c) ** 2 + (own[3, m] - d) ** 2)
        axis += 4
    for rest in range(axis, width):
        x, column = points[i, rest], columns[leaf, rest]
        if norm == Norm.SQUARES:
            for m in range(size):
                gaps[m] += (column[m] - x) ** 2
        elif norm == Norm.SUM:
            for m in range(size):
                gaps[m] += abs(column[m] - x)
        else:
            for m in range(size):
                gaps[m] = max(gaps[m], abs(column[m] - x))


@lean_kernel
def _assign(
    pivots: Pivots, tree: _TreeArrays, norm: int, queries: Queries, start: int, limit: int
) -> int:
    """As `PivotIndex.assign`, but it also stops when the tree has no spare leaf."""
    vectors, radius_gaps, count = pivots
    child, axes, threshold, extent, columns, members, sizes, waiting, bounds, leaf_gaps, used = tree
    incoming, reach, owner, gaps = queries
    for i in range(start, len(incoming)):
        while used[0] < len(sizes) and used[1] < count[0]:
            _enter(tree, vectors, used[1])
            used[1] += 1
        if used[0] == len(sizes):
            return i
        nearest, least = -1, reach[i]
        waiting[0], bounds[0], depth = 0, 0.0, 1
        while depth and (nearest < 0 or least > radius_gaps[nearest]):
            depth -= 1
            node, bound = waiting[depth], bounds[depth]
            if bound > least:
                continue
            while child[node] >= 0:
                x = incoming[i, axes[node]]
                # How far the query is from the cut, and from the node's own extent on this axis.
                beyond = x - threshold[node]
                before = max(extent[node, 0] - x, x - extent[node, 1], 0.0)
                if norm == Norm.SQUARES:
                    other = bound + beyond * beyond - before * before
                elif norm == Norm.SUM:
                    other = bound + abs(beyond) - before
                else:
                    other = max(bound, abs(beyond))
                waiting[depth], bounds[depth] = child[node] + (beyond <= 0), other
                depth += other <= least
                node = child[node] + (beyond > 0)
            leaf = -1 - child[node]
            _measure(columns, leaf, incoming, i, norm, leaf_gaps)
            # Counting is vectorised, and most leaves have nothing nearer.
            nearer = 0
            for member in range(len(leaf_gaps)):
                nearer += leaf_gaps[member] <= least
            for member in range(sizes[leaf] if nearer else 0):
                nearest = members[leaf, member] if leaf_gaps[member] <= least else nearest
                least = min(least, leaf_gaps[member])
        if nearest < 0:
            if count[0] >= limit:
                return i
            nearest, least = count[0], 0.0
            for axis in range(vectors.shape[1]):
                vectors[nearest, axis] = incoming[i, axis]
            count[0] += 1
        owner[i], gaps[i] = nearest, least
    return len(incoming)
