"""A user's own distance function, and the check of a sample of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.table import NOISE

Distance = Callable[[Floats, Floats], float]

ASYMMETRIC = "is not symmetric"
#: The effort of calling a Python function.
_CALL_STEPS = 1000.0
#: All pairs and triangles of so many points are checked.
_SAMPLE = 32


@dataclass(frozen=True)
class FunctionMetric(Metric):
    """A metric that calls a function for each pair of points."""

    distance: Distance

    def gaps_to(self, targets: Floats) -> Callable[[Floats], Floats]:
        rows = list(targets)

        def gaps(vectors: Floats) -> Floats:
            values = [self.distance(vector, row) for vector in vectors for row in rows]
            return _checked(values).reshape(len(vectors), len(rows))

        return gaps

    def between(self, vectors: Floats, rows: Ints, others: Floats, their_rows: Ints) -> Floats:
        return _checked(list(map(self.distance, vectors[rows], others[their_rows])))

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
