"""Euclidean, Manhattan and Chebyshev distance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.jit import lean_kernel, numpy_is_quicker, summing_kernel
from kcenter.metrics.base import Metric, Norm

#: From this many dimensions on, matrix products beat differences.
PRODUCTS_FROM = 25
#: One step handles so many dimensions, by products and by differences.
_PRODUCT_DIMENSIONS = 16
_DIFFERENCE_DIMENSIONS = 6
#: A square below this share of the terms that gave it has lost digits, and is computed again.
_CANCELLED = 0.01
#: So many targets stay in the fastest cache while all vectors are measured against them.
_TILE = 2048
#: What NumPy takes for each axis, however few the vectors.
_AXIS_STEPS = 1000


class NormMetric(Metric):
    """A norm of the difference of two vectors."""

    norm: Norm

    def __init__(self, name: str, norm: Norm) -> None:
        self.name = name
        self.norm = norm

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        if self.uses_products(targets.shape[1]) and len(targets):
            return _squares_by_products(targets)
        columns, norm = np.ascontiguousarray(targets.T), int(self.norm)

        def gaps(vectors: Floats) -> Floats:
            if numpy_is_quicker(vectors.size * len(targets) + _AXIS_STEPS * len(columns)):
                return _gaps_in_numpy(vectors, columns, norm)
            found = np.empty((len(vectors), len(targets)))
            _fill_gaps(np.ascontiguousarray(vectors), columns, norm, found)
            return found

        return gaps

    def to_distance(self, gaps: Floats) -> Floats:
        return np.sqrt(gaps) if self.norm == Norm.SQUARES else gaps

    def to_gap(self, distances: Floats) -> Floats:
        if self.norm != Norm.SQUARES:
            return distances
        with np.errstate(over="ignore"):
            return np.square(distances)

    def gap_growth(self, distances: Floats) -> tuple[Floats | float, Floats | float]:
        return (2 * distances, 1.0) if self.norm == Norm.SQUARES else (1.0, 0.0)

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        gaps = np.empty(len(rows))
        _fill_pairs(vectors, rows, others, their_rows, int(self.norm), gaps)
        return self.to_distance(gaps)

    def uses_products(self, dimensions: int) -> bool:
        """Whether gaps in this many dimensions come from matrix products."""
        return self.norm == Norm.SQUARES and dimensions >= PRODUCTS_FROM

    def steps_per_pair(self, dimensions: int) -> float:
        by_products = self.uses_products(dimensions)
        return 1 + dimensions / (_PRODUCT_DIMENSIONS if by_products else _DIFFERENCE_DIMENSIONS)


def _squares_by_products(targets: Floats) -> Callable[[Floats], Floats]:
    # Moving the origin into the data keeps the products from cancelling.
    origin = targets[0]
    moved = targets - origin
    lengths = np.einsum("ij,ij->i", moved, moved)

    def gaps(vectors: Floats) -> Floats:
        own = vectors - origin
        products: Floats = own @ moved.T
        own_lengths = np.einsum("ij,ij->i", own, own)
        if not numpy_is_quicker(products.size):
            _finish_squares(products, own_lengths, lengths, vectors, targets)
            return products
        terms = own_lengths[:, None] + lengths
        squares: Floats = terms - 2 * products
        for row in np.flatnonzero((doubtful := squares < _CANCELLED * terms).any(1)):
            differences = targets[doubtful[row]] - vectors[row]
            # A running sum adds in the kernel's order.
            squares[row, doubtful[row]] = np.cumsum(differences**2, axis=1)[:, -1]
        return squares

    return gaps


@lean_kernel
def _finish_squares(
    products: Floats, own: Floats, theirs: Floats, vectors: Floats, targets: Floats
) -> None:
    """Turn products into squared distances, and recompute those that lost their digits."""
    for i in range(len(own)):
        row = products[i]
        doubtful = 0
        for j in range(len(theirs)):
            row[j] = own[i] + theirs[j] - 2 * row[j]
            doubtful += row[j] < _CANCELLED * (own[i] + theirs[j])
        for j in range(len(theirs) if doubtful else 0):
            if row[j] < _CANCELLED * (own[i] + theirs[j]):
                total = 0.0
                for axis in range(vectors.shape[1]):
                    total += (vectors[i, axis] - targets[j, axis]) ** 2
                row[j] = total


@summing_kernel
def _fill_pairs(
    vectors: Floats, rows: Ints, others: Floats, their_rows: Ints, norm: int, gaps: Floats
) -> None:
    for pair in range(len(gaps)):
        i, j, gap = np.uint64(rows[pair]), np.uint64(their_rows[pair]), 0.0
        if norm == Norm.SQUARES:
            for axis in range(vectors.shape[1]):
                gap += (vectors[i, axis] - others[j, axis]) ** 2
        else:
            for axis in range(vectors.shape[1]):
                own = abs(vectors[i, axis] - others[j, axis])
                gap = gap + own if norm == Norm.SUM else max(gap, own)
        gaps[pair] = gap


def _gaps_in_numpy(vectors: Floats, columns: Floats, norm: int) -> Floats:
    gaps = np.zeros((len(vectors), columns.shape[1]))
    size = np.square if norm == Norm.SQUARES else np.abs
    combine = np.maximum if norm == Norm.MAX else np.add
    for own, column in zip(vectors.T, columns, strict=True):
        combine(gaps, size(own[:, None] - column), out=gaps)
    return gaps


@lean_kernel
def _fill_gaps(vectors: Floats, columns: Floats, norm: int, gaps: Floats) -> None:
    width = vectors.shape[1]
    for start in range(0, columns.shape[1], _TILE):
        stop = min(start + _TILE, columns.shape[1])
        for i in range(len(vectors)):
            row, done = gaps[i, start:stop], 0
            if norm == Norm.SQUARES and width >= 3:
                # Points on the globe need only this one trip through the row.
                x, y, z = vectors[i, 0], vectors[i, 1], vectors[i, 2]
                xs, ys, zs = columns[0, start:stop], columns[1, start:stop], columns[2, start:stop]
                for j in range(len(row)):
                    row[j] = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
                done = 3
            else:
                for j in range(len(row)):
                    row[j] = 0.0
            for axis in range(done, width):
                x, column = vectors[i, axis], columns[axis, start:stop]
                if norm == Norm.SQUARES:
                    for j in range(len(row)):
                        row[j] += (x - column[j]) ** 2
                elif norm == Norm.SUM:
                    for j in range(len(row)):
                        row[j] += abs(x - column[j])
                else:
                    for j in range(len(row)):
                        row[j] = max(row[j], abs(x - column[j]))
