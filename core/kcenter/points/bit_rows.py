"""From whatever holds a caller's bits to an array with a byte for each."""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.errors import InputError
from kcenter.points.columns import read_coordinates

#: Stands for any value that is neither 0 nor 1, so that the check of its row refuses it.
NO_BIT = 2
#: So many values are converted at a time, so that no temporary is as large as the input.
_AT_ONCE = 1 << 20
#: A sparse matrix is refused if it would take more bytes than this.
_MOST_BYTES = 2**33


def read_bits(values: Any) -> Array:
    """Bytes, which may be the caller's own, from numbers, booleans, bit strings or a sparse matrix.

    A byte above 1 stands for a value that is no bit.
    """
    if hasattr(values, "tocsr"):
        return _from_sparse(values)
    if isinstance(values, list | tuple) and values and isinstance(values[0], str | bytes):
        return _from_texts(values)
    try:
        array = values if np.ma.is_masked(values) else np.asarray(values)
    except (TypeError, ValueError):
        return as_bits(read_coordinates(values))
    is_column = array.ndim == 1 or array.shape[1:] == (1,)
    if is_column and array.size and isinstance(array.flat[0], str | bytes):
        return _from_texts(array.ravel().tolist())
    is_plain = array.dtype.kind in "biuf" and array.ndim == 2 and array.shape[1] > 0
    return as_bits(array if is_plain and not np.ma.is_masked(array) else read_coordinates(values))


def as_bits(numbers: Array) -> Array:
    """An array of real numbers as bytes, with one above 1 for each that is no bit."""
    if numbers.dtype.itemsize == 1:
        return numbers.view(np.uint8)
    bits, step = np.empty(numbers.shape, np.uint8), max(_AT_ONCE // max(numbers[:1].size, 1), 1)
    for start in range(0, len(numbers), step):
        own, part = bits[start : start + step], numbers[start : start + step]
        own[:] = part == 1
        own[(part != 0) & (own == 0)] = NO_BIT
    return bits


def bits_of_text(text: str | bytes) -> Array:
    """A byte for each character, which is above 1 unless that is a 0 or a 1."""
    octets = text.encode("ascii", "replace") if isinstance(text, str) else text
    return np.frombuffer(octets, np.uint8) - np.uint8(ord("0"))


def _from_texts(texts: Any) -> Array:
    if not (width := len(texts[0])):
        raise InputError("Row 0 cannot be used: it is an empty bit string.")
    bits = np.empty((len(texts), width), np.uint8)
    for row, text in enumerate(texts):
        if not isinstance(text, str | bytes):
            raise InputError(f"Row {row} cannot be used: it is no bit string, though row 0 is.")
        if len(text) != width:
            raise InputError(
                f"Row {row} cannot be used: it has {len(text)} bits, but row 0 has {width}."
            )
        bits[row] = bits_of_text(text)
    return bits


def _from_sparse(matrix: Any) -> Array:
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise InputError(f"The points must have the shape (n, dimensions), not {matrix.shape}.")
    size, width = matrix.shape
    if size * width > _MOST_BYTES:
        raise InputError(
            f"The sparse matrix has {size:,} × {width:,} places, and each takes a byte here; "
            "drop its empty columns, or give it in batches."
        )
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        # Entries at one place add up, and the caller's matrix must not change.
        rows = rows.copy()
        rows.sum_duplicates()
    narrow = type(rows)((as_bits(rows.data), rows.indices, rows.indptr), shape=rows.shape)
    return np.asarray(narrow.toarray())
