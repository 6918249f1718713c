"""A user's own distances: a function, or a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.errors import InputError
from kcenter.metrics.base import Metric

Distance = Callable[[Floats, Floats], float]

#: The effort of calling a Python function.
_CALL_STEPS = 1000.0
#: A matrix may be asymmetric by this share of its largest distance, as single precision makes it.
_NOISE = 1e-6


@dataclass(frozen=True)
class FunctionMetric(Metric):
    """A metric that calls a function for each pair of points."""

    distance: Distance

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        rows = list(targets)

        def gaps(vectors: Floats) -> Floats:
            values = [self.distance(vector, row) for vector in vectors for row in rows]
            return _checked(values, "The distance function").reshape(len(vectors), len(rows))

        return gaps

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        values = list(map(self.distance, vectors[rows], others[their_rows]))
        return _checked(values, "The distance function")

    def steps_per_pair(self, dimensions: int) -> float:
        return _CALL_STEPS

    def tabulated(self, coords: Floats) -> TableMetric:
        """The same metric for these points only, with each pair computed once."""
        places = np.unique(coords + 0.0, axis=0)
        table = np.zeros((len(places), len(places)))
        for row in range(1, len(places)):
            table[row, :row] = self.gaps_to(places[:row])(places[row : row + 1])[0]
        return TableMetric(table + table.T, places)


class TableMetric(Metric):
    """A metric that looks distances up. A vector is the number of a row of the table."""

    def __init__(self, table: Floats, places: Floats) -> None:
        self.table = table
        self.row_of = {place.tobytes(): row for row, place in enumerate(places)}

    @staticmethod
    def precomputed(distances: Any) -> TableMetric:
        """A metric on points whose one coordinate is their row number."""
        table = _checked(distances, "The precomputed matrix")
        if table.ndim != 2 or table.shape[0] != table.shape[1]:
            raise InputError(f"Precomputed distances must be square, not of shape {table.shape}.")
        noise = _NOISE * table.max(initial=0)
        for row in range(len(table)):
            if table[row, row] > noise:
                raise InputError(f"The precomputed distance from row {row} to itself is not 0.")
            if (np.abs(table[row] - table[:, row]) > noise).any():
                raise InputError(f"The precomputed distances of row {row} are not symmetric.")
        return TableMetric(table, np.arange(len(table), dtype=float)[:, None])

    def embed(self, coords: Array) -> Floats:
        try:
            rows = [self.row_of[place.tobytes()] for place in super().embed(coords) + 0.0]
        except KeyError:
            raise InputError("With precomputed distances, fixed lists row numbers.") from None
        return np.array(rows, float).reshape(-1, 1)

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        columns = targets[:, 0].astype(int)
        return lambda vectors: self.table[np.ix_(vectors[:, 0].astype(int), columns)]

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        found: Floats = self.table[vectors[rows, 0].astype(int), others[their_rows, 0].astype(int)]
        return found


def _checked(values: Any, origin: str) -> Floats:
    try:
        distances = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{origin} must give numbers.") from None
    if not (distances.min(initial=0) >= 0 and distances.max(initial=0) <= 1e300):
        raise InputError(f"{origin} gave a distance that is negative, infinite or NaN.")
    return distances
