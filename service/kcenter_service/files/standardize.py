"""`--standardize`: each coordinate in standard deviations from its mean."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.names import BIT_METRICS


def require_standardizable(metric: str) -> None:
    """Refuse the metrics that measure arcs or count bits."""
    if metric == "haversine":
        raise InputError(
            "--standardize cannot be used with haversine, which measures km on the globe; "
            "leave it out, or choose --metric euclidean."
        )
    if metric in BIT_METRICS:
        raise InputError(f"--standardize cannot be used with {metric}, which needs 0s and 1s.")
    if metric == "angular":
        raise InputError(
            "--standardize cannot be used with angular, as it would change every direction."
        )


@dataclass(frozen=True)
class Standardization:
    """Each coordinate's mean and deviation. A constant one has 0, and counts for nothing."""

    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, batches: Iterable[Batch]) -> Standardization:
        """In one pass, where a row counts by its weight.

        Batches are combined as in Chan, Golub and LeVeque, "Updating Formulae and a Pairwise
        Algorithm for Computing Sample Variances", which loses no digits to a large mean.
        """
        first: Any = None
        mean: Any = 0.0
        variance: Any = 0.0
        total = 0.0
        for batch in batches:
            coords = batch.coords
            weights = np.ones(len(coords)) if batch.weights is None else batch.weights.astype(float)
            if not weights.all():
                coords, weights = coords[weights > 0], weights[weights > 0]
            if not len(coords):
                continue
            # Measured from the first point, a constant column is exactly 0.
            first = coords[0].astype(float) if first is None else first
            moved = coords - first
            total += weights.sum()
            share, shares = weights.sum() / total, weights / weights.sum()
            own_mean = shares @ moved
            own_variance, step = shares @ (moved - own_mean) ** 2, own_mean - mean
            variance = (1 - share) * (variance + share * step**2) + share * own_variance
            mean = mean + share * step
        if first is None:
            raise InputError("--standardize counts each row by its weight, and all weights are 0.")
        return cls(first + mean, np.sqrt(variance))

    @classmethod
    def from_dict(cls, stated: Mapping[str, Sequence[float]]) -> Standardization:
        return cls(np.array(stated["means"]), np.array(stated["deviations"]))

    def to_dict(self) -> dict[str, list[float]]:
        return {"means": self.means.tolist(), "deviations": self.deviations.tolist()}

    def apply(self, coords: Any) -> Floats:
        """Standardized rows for rows in the file's units."""
        divisors = np.where(self.deviations > 0, self.deviations, np.inf)
        scaled: Floats = (np.asarray(coords, float) - self.means) / divisors
        return scaled


def coordinates_at(batches: Iterable[Batch], indices: Sequence[int]) -> list[list[float]]:
    """Some points as they were read, which undoing the scale would give only roughly."""
    wanted, found, start = np.array(indices, np.int64), {}, 0
    for batch in batches:
        stop = start + len(batch.coords)
        for index in wanted[(wanted >= start) & (wanted < stop)].tolist():
            found[index] = batch.coords[index - start].astype(float).tolist()
        start = stop
    return [found[index] for index in indices]
