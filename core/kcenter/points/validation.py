"""Which points cannot be used, and why. Every reader of points asks here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.metrics.names import BIT_METRICS, canonical
from kcenter.parameters import LARGEST_COUNT

#: Sums of squares of larger coordinates could overflow.
LARGEST_COORDINATE = 1e150
#: Sums of larger costs could overflow.
LARGEST_COST = 1e300


@dataclass(frozen=True)
class Fault:
    """Why a row cannot be used. `cause` is one of a few fixed words; `message` is for people."""

    cause: str
    message: str


def find_faults(
    coords: Array, metric: str | None, *, costs: Array | None = None, weights: Array | None = None
) -> dict[int, Fault]:
    """The first fault of each bad row, by row. `metric` is `None` for a user's own."""
    faults: dict[int, Fault] = {}
    for bad, fault in _checks(np.asarray(coords), metric and canonical(metric), costs, weights):
        for row in np.flatnonzero(bad).tolist():
            faults.setdefault(row, fault)
    return dict(sorted(faults.items()))


def _checks(
    coords: Array, metric: str | None, costs: Array | None, weights: Array | None
) -> Iterator[tuple[Any, Fault]]:
    if not coords.size:
        return
    # Most batches are clean, and two reductions show it. NaN fails both comparisons.
    low, high = float(coords.min()), float(coords.max())
    if metric in BIT_METRICS:
        if coords.dtype.kind == "f" or low < 0 or high > 1:
            other = ((coords != 0) & (coords != 1)).any(1)
            yield other, Fault("not_a_bit", f"a value is neither 0 nor 1, and {metric} needs bits")
    elif not (low >= -LARGEST_COORDINATE and high <= LARGEST_COORDINATE):
        yield ~np.isfinite(coords).all(1), Fault("not_finite", "a coordinate is NaN or infinite")
        huge = (np.abs(coords, dtype=float) > LARGEST_COORDINATE).any(1)
        yield huge, Fault("too_large", "a coordinate is beyond ±1e150, where squares overflow")
    if metric == "haversine" and coords.shape[1] == 2:
        yield np.abs(coords[:, 0]) > 90, Fault("out_of_range", "the latitude is beyond ±90")
        off_the_map = (coords[:, 1] < -180) | (coords[:, 1] > 360)
        yield off_the_map, Fault("out_of_range", "the longitude is not from -180 to 360")
    if metric == "angular":
        unsure = coords[:, 0] == 0
        unsure[unsure] = ~coords[unsure].any(1)
        yield unsure, Fault("zero_vector", "a zero vector has no angle")
    if costs is not None:
        prices = np.asarray(costs, float)
        priced = (prices >= 0) & (prices <= LARGEST_COST)
        yield ~priced, Fault("bad_cost", "the cost is not a number from 0 to 1e300")
    if weights is not None:
        counts = np.asarray(weights)
        in_range = (counts >= 0) & (counts <= LARGEST_COUNT)
        yield ~in_range, Fault("bad_weight", "the weight is not a number from 0 to 2^53")
