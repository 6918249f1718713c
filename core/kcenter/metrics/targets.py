"""Vectors that are prepared once and measured against often.

In few dimensions a tree skips the targets that are out of reach. Otherwise all are scanned, a
slice at a time. Both ways give the same results.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import lean_kernel, numpy_is_quicker
from kcenter.metrics import products, tree
from kcenter.metrics.base import MARGIN, Metric
from kcenter.metrics.bit_nearest import nearest_bits
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.incidence import Incidence
from kcenter.metrics.norms import NormMetric
from kcenter.metrics.products import ProductNearest, Rows
from kcenter.metrics.tree import BLOCK, Tree

#: A slice of gaps fits in a core's own cache.
_SLICE = 1 << 16
#: In more dimensions, a tree's boxes are all within reach of each other.
TREE_DIMENSIONS = 24
#: Building a tree costs about as much as this many scans.
_SCANS_FOR_A_TREE = 64
#: A tree gains little on fewer targets, and its kernels take seconds to compile.
_FEWEST_FOR_A_TREE = 1024
#: A slice has a row for each dimension, up to so many, or a matrix product would be slow.
_PRODUCT_ROWS = 128
#: Less work than this is done in double precision, which needs no kernel.
_STEPS_FOR_SINGLE = 2e7
#: Fewer coordinates than this are simply converted.
_FEWEST_UNCONVERTED = 100_000
#: The share by which a listed distance may be too small.
LISTED_ERROR = 1e-3
#: So many vectors are listed between two looks at the clock.
_LISTED_AT_ONCE = 1024
#: The steps that each of these costs, beside the distances.
_TARGET_STEPS = 15
_CENTER_STEPS = 1500
_PAIR_STEPS = 12
#: A search measures so many blocks for each that it finds, and its descent costs as so many more.
_BLOCKS_PER_HIT = 1.2
_BLOCKS_PER_DESCENT = 8


class Targets:
    """Some vectors, and their metric."""

    def __init__(self, metric: Metric, vectors: Floats) -> None:
        self.metric = metric
        self.vectors = vectors
        #: The effort of measuring one vector against them all.
        self.steps = len(vectors) * metric.steps_per_pair(vectors.shape[1])
        self._tree: Tree | None = None
        self._are_coords = False

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def uses_products(self) -> bool:
        """Whether many vectors at once are measured far quicker than one by one."""
        metric = self.metric
        return isinstance(metric, NormMetric) and metric.uses_products(self.vectors.shape[1])

    @staticmethod
    def of_coords(metric: Metric, coords: Array) -> Targets:
        """For `nearest` and farthest-first alone, which then need no copy of a large array."""
        by_products = isinstance(metric, NormMetric) and metric.uses_products(coords.shape[1])
        if not by_products or coords.size < _FEWEST_UNCONVERTED:
            return Targets(metric, metric.embed(coords))
        targets = Targets(metric, coords)
        targets.rows, targets._are_coords = Rows.of(coords, normalised=metric.normalises), True
        return targets

    @cached_property
    def rows(self) -> Rows:
        """The vectors for products in single precision."""
        return Rows.of(self.vectors)

    def is_worth_single(self, scans: float) -> bool:
        """Whether products in single precision pay for so many vectors."""
        return self._are_coords or (self.uses_products and scans * self.steps >= _STEPS_FOR_SINGLE)

    def or_new(self, vectors: Floats) -> Targets:
        """Targets for these vectors. If they are our own, nothing is prepared again."""
        return self if np.array_equal(vectors, self.vectors) else Targets(self.metric, vectors)

    @cached_property
    def gaps(self) -> Callable[[Floats], Floats]:
        """The matrix of gaps from some vectors, one row a vector."""
        return self.metric.gaps_to(self.vectors)

    def tree(self, scans: float = np.inf) -> Tree | None:
        """The tree, if these vectors can have one, and it is worth building to spare `scans`."""
        norm, (size, width) = self.metric.norm, self.vectors.shape
        pays = size >= _FEWEST_FOR_A_TREE and scans >= _SCANS_FOR_A_TREE
        if self._tree is None and norm is not None and width <= TREE_DIMENSIONS and pays:
            self._tree = tree.build(self.vectors, norm)
        return self._tree

    def blocks(self, vectors: Floats) -> Iterator[tuple[slice, Floats]]:
        """The gap matrix in slices of rows, so that it is never held whole."""
        step = max(_SLICE // max(len(self), 1), min(self.vectors.shape[1], _PRODUCT_ROWS))
        for start in range(0, len(vectors), step):
            part = slice(start, start + step)
            yield part, self.gaps(vectors[part])

    def distances(self, vectors: Floats) -> Floats:
        """The whole matrix of distances, one row a vector."""
        return self.metric.to_distance(self.gaps(vectors))

    def within(self, vectors: Floats, reach: Floats) -> tuple[Ints, Array, Floats]:
        """The targets within each vector's reach, and maybe a few just beyond.

        Returns how many each vector has, then the targets and their distances, vector by vector.
        """
        reach = np.maximum(reach, 0) * (1 + MARGIN)
        if index := self.tree(len(vectors)):
            near, vectors = self.as_balls.meeting(vectors, reach), np.ascontiguousarray(vectors)
            lists = near.lists()
            gaps = np.empty(len(lists.items) + 1)
            tree.fill_gaps(
                index, vectors, near.starts, near.blocks, near.masks, np.empty(BLOCK), gaps
            )
            return lists.lengths, lists.items, self.metric.to_distance(gaps[:-1])
        limits = self.metric.to_gap(reach)
        found = [_within(gaps, limits[part]) for part, gaps in self.blocks(vectors)]
        counts, targets, gaps = map(np.concatenate, zip(*found, strict=True))
        return counts, targets, self.metric.to_distance(gaps)

    def pairs_within(
        self, others: Targets, reach: float, goes_on: Callable[[], bool]
    ) -> csr_array | None:
        """`within` for very many vectors, as a matrix with a row for each; `None` if time is up.

        A distance may be too small by `LISTED_ERROR`, and is never too large.
        """
        if self.uses_products:
            rows = others.rows
            own = rows if others is self else rows.like(self.vectors)
            limit = float(self.metric.to_gap(np.array([reach * (1 + MARGIN)]))[0])
            if (pairs := products.pairs_within(rows, own, limit, goes_on)) is not None:
                pairs.data = self.metric.to_distance(pairs.data)
            return pairs
        found = []
        for start in range(0, len(others), _LISTED_AT_ONCE):
            if not goes_on():
                return None
            some = others.vectors[start : start + _LISTED_AT_ONCE]
            found.append(self.within(some, np.full(len(some), reach)))
        counts, items, distances = map(np.concatenate, zip(*found, strict=True))
        starts = np.append(0, np.cumsum(counts))
        return csr_array((distances, items, starts), (len(others), len(self)))

    def nearest(self, vectors: Floats) -> tuple[Ints, Floats]:
        """For each target, the nearest of the vectors and its distance: -1 and ∞ if none."""
        owner, least = np.full(len(self), -1), np.full(len(self), np.inf)
        if not len(vectors):
            return owner, least
        if index := self.tree(len(vectors)):
            nearest = tree.Nearest(index, least)
            nearest.add(vectors)
            return nearest.owner, self.metric.to_distance(nearest.gaps)
        if isinstance(self.metric, BitMetric) and not numpy_is_quicker(len(vectors) * self.steps):
            return nearest_bits(self.metric, self.vectors, vectors)
        if self.is_worth_single(len(vectors)):
            by_products = ProductNearest(self.rows, least)
            by_products.add(vectors)
            return by_products.owner, self.metric.to_distance(by_products.gaps)
        for part, gaps in self.blocks(vectors):
            keep_nearest(gaps, part.start, owner, least)
        return owner, self.metric.to_distance(least)

    def steps_for(self, centers: float) -> float:
        """About the effort of `nearest` for so many vectors, or of so many farthest-first picks."""
        width = self.vectors.shape[1]
        scans = centers
        if self.metric.norm is not None and width <= TREE_DIMENSIONS:
            # Each doubling of the centers visits a target once for each neighbour of its center.
            scans = min(centers, 2 ** (width - 1) * math.log2(centers + 1))
        return scans * self.steps + _TARGET_STEPS * len(self) + _CENTER_STEPS * centers

    def steps_within(self, vectors: int, pairs: int) -> float:
        """About the effort of `within` for so many vectors, if it finds so many pairs."""
        measured = vectors * len(self)
        if self._tree is not None:
            width = self.vectors.shape[1]
            measured = 2 * min(measured, pairs * width + vectors * BLOCK * 2**width)
        return measured * self.steps / max(len(self), 1) + _PAIR_STEPS * pairs

    @cached_property
    def as_balls(self) -> Balls:
        """The targets with no slack."""
        return Balls(self, np.zeros(len(self)))


class Balls:
    """Targets that are each nearer, to everything, by their `slack`."""

    def __init__(self, targets: Targets, slack: Floats) -> None:
        self.metric, self.vectors, self.slack = targets.metric, targets.vectors, slack
        self._tree = targets.tree()
        self._blocks = None if self._tree else targets.blocks
        self._per_pair = targets.steps / max(len(targets), 1)
        self._by_node = self._tree and tree.Slack.of(self._tree, slack)

    def __len__(self) -> int:
        return len(self.slack)

    def meeting(self, vectors: Floats, radii: Floats) -> Incidence:
        """For each vector, the targets within its radius plus their own slack.

        On a sphere, targets with slack may be included from a hair farther.
        """
        limits = np.empty((len(vectors), 3))
        limits[:, 0] = np.where(radii < 0, -1, self.metric.to_gap(np.maximum(radii, 0)))
        limits[:, 1], limits[:, 2] = self.metric.gap_growth(np.maximum(radii, 0))
        if self._tree and self._by_node:
            found = tree.masks_within(self._tree, self._by_node, vectors, limits)
            return Incidence(*found, self._tree.order)
        assert self._blocks
        masks = np.zeros((len(vectors), -(-len(self) // BLOCK)), "<u8")
        for part, gaps in self._blocks(vectors) if len(self) else ():
            limit, linear, square = limits[part].T[:, :, None]
            if self.slack.any():
                limit = limit + self.slack * (linear + square * self.slack)
            bits = np.packbits(gaps <= limit, axis=1, bitorder="little")
            masks.view(np.uint8)[part, : bits.shape[1]] = bits
        rows, blocks = np.nonzero(masks)
        starts = np.searchsorted(rows, np.arange(len(vectors) + 1))
        return Incidence(starts, blocks.astype(np.int32), masks[rows, blocks], np.arange(len(self)))

    def steps_for(self, incidence: Incidence) -> float:
        """The effort that `meeting` took."""
        if self._tree is None:
            return len(incidence) * len(self) * self._per_pair
        blocks = _BLOCKS_PER_HIT * len(incidence.masks) + _BLOCKS_PER_DESCENT * len(incidence)
        return blocks * BLOCK * self._per_pair


def keep_nearest(gaps: Floats, first: int, owner: Ints, least: Floats) -> None:
    """Lower `least` to these rows of gaps, which are numbered from `first` in `owner`."""
    if numpy_is_quicker(gaps.size):
        lowest = gaps.min(0)
        closer = lowest < least
        owner[closer], least[closer] = first + gaps.argmin(0)[closer], lowest[closer]
    else:
        _keep_nearest(gaps, first, owner, least)


@lean_kernel
def _keep_nearest(gaps: Floats, first: int, owner: Ints, least: Floats) -> None:
    for row in range(gaps.shape[0]):
        for target in range(gaps.shape[1]):
            closer = gaps[row, target] < least[target]
            owner[target] = first + row if closer else owner[target]
            least[target] = gaps[row, target] if closer else least[target]


def _within(gaps: Floats, reach: Floats) -> tuple[Ints, Array, Floats]:
    pairs, width = np.flatnonzero(gaps <= reach[:, None]), gaps.shape[1]
    starts = width * np.arange(len(gaps) + 1)
    counts = np.diff(np.searchsorted(pairs, starts))
    return counts, (pairs - np.repeat(starts[:-1], counts)).astype(np.int32), gaps.ravel()[pairs]
