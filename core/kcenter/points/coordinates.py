"""From whatever holds a caller's points to an array with one point a row."""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.errors import InputError

_UNREADABLE = (TypeError, ValueError, OverflowError)
_EXPECTED = "The points must be rows of real numbers, all of one length"


def read_coordinates(values: Any) -> Array:
    """A float array, which may be the caller's own. A flat list is points on a line."""
    if hasattr(values, "toarray"):
        raise InputError("The points are a sparse matrix; make it dense with its toarray().")
    try:
        coords = as_numbers(values)
    except _UNREADABLE:
        coords = _row_by_row(values)
    if coords.ndim == 1:
        coords = coords[:, None]
    if coords.ndim != 2 or (len(coords) and not coords.shape[1]):
        raise InputError(f"The points must have the shape (n, dimensions), not {coords.shape}.")
    return coords if coords.dtype == np.float32 else coords.astype(float, copy=False)


def as_numbers(values: Any) -> Array:
    """An array of real numbers, where NaN stands for what is masked; or one of NumPy's errors."""
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "cmMV":
        raise TypeError
    return array if array.dtype.kind in "fiu" else array.astype(float)


def _row_by_row(values: Any) -> Array:
    """For a column that holds a list in each row, and to name the row that cannot be read."""
    try:
        given = iter(np.asarray(values) if hasattr(values, "__array__") else values)
    except _UNREADABLE:
        raise InputError(f"{_EXPECTED}.") from None
    rows: list[Array] = []
    for number, row in enumerate(given):
        try:
            rows.append(np.atleast_1d(as_numbers(row)))
        except _UNREADABLE:
            raise InputError(f"{_EXPECTED}, but row {number} has some other value.") from None
        if rows[-1].shape != rows[0].shape:
            raise InputError(
                f"{_EXPECTED}, but row {number} has {rows[-1].size} and row 0 has {rows[0].size}."
            )
    return np.array(rows)
