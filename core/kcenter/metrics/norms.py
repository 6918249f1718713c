"""Euclidean, Manhattan and Chebyshev distance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from kcenter.arrays import Floats
from kcenter.jit import kernel
from kcenter.metrics.base import Metric, Norm

#: From this many dimensions on, matrix products beat differences.
PRODUCTS_FROM = 25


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
        return lambda vectors: _gaps(np.ascontiguousarray(vectors), columns, norm)

    def to_distance(self, gaps: Floats) -> Floats:
        return np.sqrt(gaps) if self.norm == Norm.SQUARES else gaps

    def to_gap(self, distances: Floats) -> Floats:
        if self.norm != Norm.SQUARES:
            return distances
        with np.errstate(over="ignore"):
            return np.square(distances)

    def uses_products(self, dimensions: int) -> bool:
        """Whether gaps in this many dimensions come from matrix products."""
        return self.norm == Norm.SQUARES and dimensions >= PRODUCTS_FROM

    def steps_per_pair(self, dimensions: int) -> float:
        return 1 + dimensions / (16 if self.uses_products(dimensions) else 6)


def _squares_by_products(targets: Floats) -> Callable[[Floats], Floats]:
    # Moving the origin into the data keeps the products from cancelling.
    origin = targets[0]
    moved = targets - origin
    lengths = np.einsum("ij,ij->i", moved, moved)

    def gaps(vectors: Floats) -> Floats:
        own = vectors - origin
        products: Floats = own @ moved.T
        _finish_squares(products, np.einsum("ij,ij->i", own, own), lengths, vectors, targets)
        return products

    return gaps


@kernel
def _finish_squares(
    products: Floats, own: Floats, theirs: Floats, vectors: Floats, targets: Floats
) -> None:
    """Turn products into squared distances, and recompute those that lost their digits."""
    for i in range(len(own)):
        row = products[i]
        doubtful = 0
        for j in range(len(theirs)):
            row[j] = own[i] + theirs[j] - 2 * row[j]
            doubtful += row[j] < 0.01 * (own[i] + theirs[j])
        for j in range(len(theirs) if doubtful else 0):
            if row[j] < 0.01 * (own[i] + theirs[j]):
                total = 0.0
                for axis in range(vectors.shape[1]):
                    total += (vectors[i, axis] - targets[j, axis]) ** 2
                row[j] = total


@kernel
def _gaps(vectors: Floats, columns: Floats, norm: int) -> Floats:
    size = columns.shape[1]
    gaps = np.empty((len(vectors), size))
    for start in range(0, size, 1024):
        for i in range(len(vectors)):
            row = gaps[i, start : start + 1024]
            row[:] = 0.0
            for axis in range(vectors.shape[1]):
                x, column = vectors[i, axis], columns[axis, start : start + 1024]
                if norm == Norm.SQUARES:
                    for j in range(len(row)):
                        row[j] += (x - column[j]) * (x - column[j])
                elif norm == Norm.SUM:
                    for j in range(len(row)):
                        row[j] += abs(x - column[j])
                else:
                    for j in range(len(row)):
                        row[j] = max(row[j], abs(x - column[j]))
    return gaps
