"""Distances that are looked up, and of which nothing is assumed.

A table has a row for each point of demand and a column for each site. A site's vector is its
column's number, and that of row i is -1 - i. Searches also ask how far two rows are apart, or two
columns. They get a guess, on which no bound rests unless the table has proved to be a metric.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from kcenter.arrays import Array, Floats, Ints, top_of_each
from kcenter.errors import InputError
from kcenter.jit import lean_kernel, numpy_is_quicker
from kcenter.metrics.base import Metric

#: Single precision leaves errors of this share: below 0, or between the two ways of a pair.
NOISE = 1e-6
#: A triangle may fail by this share, which is far less than the bounds' own margin.
_TRIANGLE_ROUNDING = 1e-9
#: Checking every triangle of more rows than this takes longer than a search.
_MOST_CHECKED = 2500
_LARGEST = 1e300


class TableMetric(Metric):
    """A dense or sparse table. A pair that cannot be reached is at the distance `unreachable`."""

    def __init__(self, distances: Any) -> None:
        self._places: csr_array | None = None
        if issparse(distances):
            listed = csr_array(distances, copy=True)
            listed.sum_duplicates()
            # SciPy may drop a stored 0, so the matrix holds places in the list of values.
            places = np.arange(1, listed.nnz + 1), listed.indices, listed.indptr
            self._places, distances = (
                csr_array(places, listed.shape),
                np.append(np.inf, listed.data),
            )
        self._values, self.unreachable = _checked(distances)
        self.shape = (self._values if self._places is None else self._places).shape
        if len(self.shape) != 2:
            raise InputError(f"Precomputed distances must be a matrix, not of shape {self.shape}.")

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether it is square and whole, with a diagonal of 0 and equal halves, up to noise."""
        table = self._values
        if self._places is not None or self.shape[0] != self.shape[1]:
            return False
        if table.max(initial=0) == self.unreachable:
            return False
        # The middle distance sets the scale, which one huge entry would upset.
        noise = NOISE * _usual(table)
        return bool((table.diagonal() <= noise).all()) and all(
            (np.abs(own - table[:, row]) <= NOISE * own + noise).all()
            for row, own in enumerate(table)
        )

    @cached_property
    def is_metric(self) -> bool:
        """Whether every pair and every triangle has been checked."""
        table = self._values
        if len(table) > _MOST_CHECKED or not self.is_symmetric or table.diagonal().any():
            return False
        shorter = table * (1 - _TRIANGLE_ROUNDING)
        if not (shorter <= table.T).all():
            return False
        if numpy_is_quicker(len(table) ** 3):
            return all((shorter <= own[:, None] + own).all() for own in table)
        return _has_no_shortcut(table, shorter)

    @property
    def obeys_triangle(self) -> bool:
        return False

    def out_of_reach(self, columns: Ints) -> Ints:
        """The rows that reach none of these columns."""
        if self._places is None:
            return np.flatnonzero((self._values[:, columns] == self.unreachable).all(1))
        entries = self._places[:, columns].tocoo()
        reached = entries.row[self._values[entries.data] < self.unreachable]
        return np.setdiff1d(np.arange(self.shape[0]), reached)

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        theirs, are_rows = _numbers(targets)
        look_up = self._look_up(theirs, are_rows)

        def gaps(vectors: Floats) -> Floats:
            own, own_are_rows = _numbers(vectors)
            if not (len(own) and len(theirs)):
                return np.empty((len(own), len(theirs)))
            if own_are_rows != are_rows:
                return look_up(own)
            found = look_up(self._counterparts[are_rows][own])
            found[own[:, None] == theirs] = 0
            return found

        return gaps

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        if not len(rows):
            return np.empty(0)
        (own, own_are_rows), (theirs, are_rows) = map(_numbers, (vectors[rows], others[their_rows]))
        is_same = (own == theirs) & (own_are_rows == are_rows)
        own = own if own_are_rows != are_rows else self._counterparts[are_rows][own]
        pairs = (theirs, own) if are_rows else (own, theirs)
        found = self._values[pairs if self._places is None else self._places[pairs]]
        return np.where(is_same, 0, found)

    def _look_up(self, theirs: Ints, are_rows: bool) -> Callable[[Ints], Floats]:
        """From some numbers of the other side to their distances from `theirs`, one a row."""
        if self._places is None:
            table = self._values.T if are_rows else self._values
            return lambda own: table[np.ix_(own, theirs)]
        places = (self._places[theirs].T if are_rows else self._places[:, theirs]).tocsr()
        return lambda own: self._values[places[own].toarray()]

    @cached_property
    def _counterparts(self) -> tuple[Ints, Ints]:
        """The nearest row of each column, and the nearest column of each row."""
        if self.is_symmetric:
            return np.arange(self.shape[0]), np.arange(self.shape[0])
        if self._places is None:
            return self._values.argmin(0), self._values.argmin(1)
        entries = self._places.tocoo()
        rows, columns = np.zeros(self.shape[1], np.int64), np.zeros(self.shape[0], np.int64)
        for found, own, other in ((rows, *entries.coords[::-1]), (columns, *entries.coords)):
            nearest = top_of_each(-self._values[entries.data], own)
            found[own[nearest]] = other[nearest]
        return rows, columns


class SquareTable(Metric):
    """A symmetric table as the distances between points, each of which is its row and its column.

    `places` are the points' coordinates, if those are not just the numbers of the rows.
    """

    def __init__(self, table: TableMetric, places: Floats | None = None) -> None:
        self.table = table
        self._row_of = None if places is None else {p.tobytes(): at for at, p in enumerate(places)}

    @property
    def obeys_triangle(self) -> bool:
        return self.table.is_metric

    def embed(self, coords: Array) -> Floats:
        vectors = super().embed(coords)
        if self._row_of is None:
            return vectors
        return np.array([self._row_of[each.tobytes()] for each in vectors + 0.0], float)[:, None]

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        return self.table.gaps_to(targets)

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        return self.table.between(vectors, rows, others, their_rows)


def row_coords(rows: int) -> Floats:
    """The coordinates of a table's demand."""
    return np.arange(-1, -1 - rows, -1, dtype=float)[:, None]


def _numbers(vectors: Floats) -> tuple[Ints, bool]:
    """The numbers of some rows or of some columns, and whether they are rows."""
    numbers = vectors[:, 0].astype(np.int64)
    return (-1 - numbers, True) if len(numbers) and numbers[0] < 0 else (numbers, False)


def _usual(values: Floats) -> float:
    """About the median of the distances above 0."""
    some = values.ravel()[:: values.size // 10_007 + 1]
    some = some[(some > 0) & (some < np.inf)]
    return float(np.quantile(some, 0.5, method="lower")) if len(some) else 0.0


def _checked(distances: Any) -> tuple[Floats, float]:
    """The distances, with a number beyond them all in place of NaN and infinity."""
    try:
        if np.ma.is_masked(distances):
            distances = np.ma.filled(distances.astype(float), np.nan)
        values = np.ascontiguousarray(distances, float)
    except (TypeError, ValueError):
        raise InputError(
            "Precomputed distances must be rows of numbers, all of one length."
        ) from None
    is_reached = values < np.inf
    least, most = values.min(initial=0, where=is_reached), values.max(initial=0, where=is_reached)
    # Single precision leaves that much from terms near 1, as in 1 - cosine.
    if least < -NOISE * max(_usual(values), 1) or most > _LARGEST:
        wrong = least if most <= _LARGEST else most
        raise InputError(
            f"The precomputed distance {wrong:g} is not from 0 to 1e300; for a pair that cannot be "
            "reached, give NaN or infinity."
        )
    unreachable = float(2 * most or 1)
    if least < 0 or not is_reached.all():
        values = np.where(is_reached, np.maximum(values, 0), unreachable)
    return values, unreachable


@lean_kernel
def _has_no_shortcut(table: Floats, shorter: Floats) -> bool:
    for start in range(len(table)):
        direct = shorter[start, :start]
        for via in range(len(table)):
            first, onward, shortcuts = table[start, via], table[via, :start], 0
            for end in range(len(direct)):
                shortcuts += first + onward[end] < direct[end]
            if shortcuts:
                return False
    return True
