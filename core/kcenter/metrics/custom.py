"""A user's own distance function, and the check of a sample of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.table import NOISE

Distance = Callable[[Array, Array], float]

ASYMMETRIC = "is not symmetric"
#: The effort of calling a Python function.
_CALL_STEPS = 1000.0
#: All pairs and triangles of so many points are checked.
_SAMPLE = 32
#: A float holds every whole number below this.
_EXACT = 2**53
#: Larger ones are split into a multiple of this and the rest, each of which a float holds.
_SPLIT_AT = 2**32


@dataclass(unsafe_hash=True)
class FunctionMetric(Metric):
    """A metric that calls a function for each pair of points.

    Vectors are floats like any others, and go back to `row_type` for the call. A row that the type
    cannot hold, such as a fixed center between whole numbers, stays as it is.
    """

    distance: Distance
    #: `None` until the first points are read.
    row_type: np.dtype[Any] | None = field(default=None, compare=False)
    #: Whether each coordinate takes two floats, since one would round it.
    splits_numbers: bool = False

    def for_rows(self, rows: Array) -> FunctionMetric:
        """The same function, for rows like these."""
        is_whole = rows.dtype.kind in "iu" and rows.size > 0
        is_large = is_whole and max(int(rows.max()), -int(rows.min())) >= _EXACT
        return FunctionMetric(self.distance, rows.dtype, is_large)

    def embed(self, coords: Array) -> Floats:
        if not self.splits_numbers:
            return super().embed(coords)
        coords = coords if coords.dtype.itemsize == 8 else coords.astype(float)
        rest = coords % _SPLIT_AT
        return np.hstack([coords - rest, rest]).astype(float)

    def _as_given(self, vectors: Floats) -> list[Array]:
        if self.row_type is None or self.row_type == vectors.dtype:
            return list(vectors)
        parts = np.hsplit(vectors, 2) if self.splits_numbers else [vectors]
        with np.errstate(invalid="ignore", over="ignore"):
            typed = [part.astype(self.row_type, copy=False) for part in parts]
        rows = list(np.add(*typed) if self.splits_numbers else typed[0])
        for row in np.flatnonzero((np.hstack(typed) != vectors).any(1)):
            rows[row] = np.sum([part[row] for part in parts], axis=0)
        return rows

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        rows = self._as_given(targets)

        def gaps(vectors: Floats) -> Floats:
            values = [
                self.distance(vector, row) for vector in self._as_given(vectors) for row in rows
            ]
            return _checked(values).reshape(len(vectors), len(rows))

        return gaps

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        pairs = self._as_given(vectors[rows]), self._as_given(others[their_rows])
        return _checked(list(map(self.distance, *pairs)))

    def steps_per_pair(self, dimensions: int) -> float:
        return _CALL_STEPS

    def flaw_among(self, vectors: Floats) -> str | None:
        some = vectors[np.random.default_rng(0).permutation(len(vectors))[:_SAMPLE]]
        table = self._table(some, both_ways=True)
        shorter = table * (1 - NOISE) - NOISE * np.median(table)
        if (shorter > table.T).any():
            return ASYMMETRIC
        if any((shorter > own[:, None] + own).any() for own in table):
            return "breaks the triangle inequality"
        return None

    def tabulated(self, places: Floats) -> tuple[Floats, str | None]:
        """The distances of all pairs of distinct places, and the flaw that a sample showed."""
        flaw = self.flaw_among(places)
        return self._table(places, both_ways=flaw == ASYMMETRIC), flaw

    def _table(self, places: Floats, *, both_ways: bool) -> Floats:
        table = np.zeros((len(places), len(places)))
        for row in range(1, len(places)):
            own, earlier = places[row : row + 1], places[:row]
            table[row, :row] = self.gaps_to(earlier)(own)[0]
            table[:row, row] = self.gaps_to(own)(earlier)[:, 0] if both_ways else table[row, :row]
        return table


def unproved_by_flaw(metric: Metric, vectors: Floats) -> str | None:
    """The warning for distances that are no metric, where an answer has relied on one."""
    if (flaw := metric.flaw_among(vectors)) == ASYMMETRIC:
        raise InputError(
            f"The distance function {flaw}; give its distances as a table from demand to sites, "
            "with metric='precomputed'."
        )
    return flaw and (
        f"The distance function {flaw}, so no bound on the optimum is proved, and a radius only "
        "if it is exact. A table, with metric='precomputed', needs no metric."
    )


def _checked(values: Any) -> Floats:
    try:
        distances = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError("The distance function must give numbers.") from None
    if not (distances.min(initial=0) >= -NOISE and distances.max(initial=0) <= 1e300):
        raise InputError("The distance function gave a distance that is negative, infinite or NaN.")
    return distances.clip(min=0)
