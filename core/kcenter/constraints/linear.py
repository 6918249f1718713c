"""The matroid of linearly independent vectors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcenter.arrays import Flags, Floats, Ints
from kcenter.constraints.matroid import Matroid
from kcenter.errors import InputError

#: A unit vector this close to the span of others depends on them.
_TOLERANCE = 1e-9


class LinearMatroid(Matroid):
    """The limit that centers have linearly independent vectors. Pass it as `matroid`.

    Args:
        vectors: One row of finite numbers for each point, in the order of the input.

    Examples:
        The first two vectors are parallel, so only one of their points can be a center.

        >>> matroid = kcenter.LinearMatroid([[1, 0], [2, 0], [0, 1]])
        >>> matroid.independent([0, 1]), matroid.independent([0, 2])
        (False, True)
        >>> kcenter.solve([[0], [10], [11]], matroid=matroid).indices
        [0, 2]
    """

    def __init__(self, vectors: Any) -> None:
        try:
            rows = np.array(vectors, float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.ndim != 2 or not rows.shape[1] or not np.isfinite(rows).all():
            raise InputError("A linear matroid needs one row of finite numbers for each point.")
        largest = np.abs(rows).max(1, keepdims=True)
        rows /= np.where(largest > 0, largest, 1)
        self._units: Floats = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)
        super().__init__(self._has_full_rank)

    def _has_full_rank(self, rows: list[int]) -> bool:
        if len(rows) > self._units.shape[1]:
            return False
        triangle = np.asarray(np.linalg.qr(self._vectors(rows).T, mode="r"))
        return bool((np.abs(triangle.diagonal()) > _TOLERANCE).all())

    def spans(self, basis: Sequence[int], rows: Ints) -> Flags:
        frame, vectors = np.linalg.qr(self._vectors(basis).T)[0], self._vectors(rows)
        inside: Flags = np.linalg.norm(vectors - vectors @ frame @ frame.T, axis=1) <= _TOLERANCE
        return inside

    def _vectors(self, rows: Sequence[int] | Ints) -> Floats:
        try:
            return self._units.take(np.asarray(rows, int), axis=0)
        except IndexError:
            size = len(self._units)
            raise InputError(
                f"The matroid has {size} vectors, but there are more points."
            ) from None
