"""Weights, which are int64 while all of them are whole, and float64 once one is a fraction.

Whole weights add up exactly. Fractions do not, so their sums are compared with a little room.
"""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Array, Ints

#: Weights of 0.1 and 0.2 fit in outliers of 0.3, though their floats add up to more.
_ROUNDING = 1e-9
#: The outliers' weight is cut into 2 to this power units, or fewer if their sums would overflow.
_UNIT_BITS = 40


def as_weights(values: Array) -> Array:
    """A copy of checked numbers, in the type that suits them all."""
    is_whole = values.dtype.kind != "f" or bool((values == np.floor(values)).all())
    return values.astype(np.int64 if is_whole else float)


def are_fractional(weights: Array) -> bool:
    return weights.dtype.kind == "f"


def total_of(weights: Array) -> float:
    """Their sum, which for whole weights is a Python integer and cannot overflow."""
    if are_fractional(weights):
        return math.fsum(weights.tolist())
    may_overflow = int(weights.max(initial=0)) * len(weights) >= 2**63
    return int(sum(weights.tolist()) if may_overflow else weights.sum())


def excusable(outliers: float, weights: Array) -> float:
    """The largest sum of these weights that counts as within `outliers`."""
    return outliers * (1 + _ROUNDING) if are_fractional(weights) else math.floor(outliers)


def in_units(weights: Array, outliers: float) -> tuple[Ints, int]:
    """Whole numbers for the weights and the outliers, by which the same sets are excused."""
    if not are_fractional(weights):
        return weights, math.floor(outliers)
    if not outliers:
        return (weights > 0).astype(np.int64), 0
    units = 2 ** min(_UNIT_BITS, 61 - len(weights).bit_length())
    limit = excusable(outliers, weights)
    # Whatever is too heavy to excuse needs no exact size.
    mass = np.where(weights > limit, units + 1, np.minimum(weights, limit) / limit * units)
    return np.maximum(mass.astype(np.int64), weights > 0), units


def first_beyond_outliers(distances: Array, weights: Array, outliers: float) -> int | None:
    """Going from the farthest inward, the first at which the weight exceeds `outliers`."""
    if not len(distances):
        return None
    if weights[farthest := int(distances.argmax())] > outliers:
        return farthest
    # Few are enough unless the weights are small, and sorting all would be slow.
    count = int(min(outliers, 1024)) + 1
    while True:
        far = np.arange(len(distances))
        if count < len(distances):
            far = np.argpartition(-distances, count - 1)[:count]
        far = far[np.argsort(-distances[far], kind="stable")]
        if (place := np.searchsorted(np.cumsum(weights[far]), outliers, "right")) < len(far):
            return int(far[place])
        if len(far) == len(distances):
            return None
        count *= 8


def most_excused(weights: Array, outliers: float) -> int:
    """How many of the weights above 0 can be outliers together."""
    light = np.sort(weights[(weights > 0) & (weights <= outliers)])
    return int(np.searchsorted(np.cumsum(light), outliers, "right"))
