"""Sparse matrices from their entries. SciPy is slower to stack small blocks than to use them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Floats, Ints


class Entries(NamedTuple):
    """Part of a sparse matrix."""

    values: Floats
    rows: Ints
    columns: Ints

    @staticmethod
    def of(matrix: csc_array, first_row: int = 0, first_column: int = 0) -> Entries:
        """A matrix as a block of a larger one."""
        matrix = matrix.tocsc()
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        return Entries(matrix.data, first_row + matrix.indices, first_column + columns)


def assembled(shape: tuple[int, int], *parts: Entries) -> csc_array:
    """The matrix that has these parts, which do not overlap."""
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(columns * shape[0] + rows, kind="stable")
    order = order[values[order] != 0]
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    return csc_array((values[order], rows[order], starts), shape)
