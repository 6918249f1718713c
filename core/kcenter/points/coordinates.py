"""A caller's coordinates, in the type that their metric reads."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.metrics.base import Metric
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.custom import FunctionMetric
from kcenter.points.bit_rows import read_bits
from kcenter.points.columns import read_coordinates
from kcenter.points.frames import as_measured


def coordinates_for(metric: Metric, values: Any) -> Array:
    """Bytes for a metric on bits, and otherwise floats, unless those would round whole numbers.

    A user's function learns the type of its rows from the first points that are read for it.
    """
    if isinstance(metric, BitMetric):
        return read_bits(values)
    coords = read_coordinates(as_measured(metric.name, values))
    if not isinstance(metric, FunctionMetric) or not len(coords):
        return coords
    if metric.row_type is None:
        metric.row_type = _as_given(values, coords).dtype
    if not metric.splits_numbers:
        return coords
    if isinstance(values, list) and all(type(x) is int for x in np.array(values, object).flat):
        # NumPy would make floats of a list that has numbers on both sides of 2^63.
        with suppress(OverflowError):
            return np.array(values, metric.row_type).reshape(coords.shape)
    return _as_given(values, coords)


def fitted_to(metric: Metric, values: Any) -> Metric:
    """The metric for an input that is known whole. A user's function gets that input's type."""
    if not isinstance(metric, FunctionMetric):
        return metric
    return metric.for_rows(_as_given(values, read_coordinates(values)))


def _as_given(values: Any, coords: Array) -> Array:
    """The coordinates in the caller's own type, if they all have one."""
    try:
        given = np.asarray(values)
        if given.dtype.kind == "O" and given.ndim == 1:
            given = np.array(given.tolist())
    except (TypeError, ValueError):
        return coords
    is_plain = given.dtype.kind in "biuf" and not np.ma.is_masked(values)
    return given.reshape(coords.shape) if is_plain else coords
