"""Cells as plain arrays, which is how a guess takes them in and gives them out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Array, Floats, Ints, totals


@dataclass(frozen=True)
class CellArrays:
    """Cells with one entry each. Single points are cells whose `radii` and `floors` are `None`."""

    #: The pivots' rows in the input, and their vectors.
    rows: Ints
    vectors: Floats
    weights: Array
    #: The delegates; each one's `cell` is a place in the other arrays.
    candidates: Array
    radii: Floats | None = None
    #: The least cost of a member whose kind lost its delegate, or ∞ if none did.
    floors: Floats | None = None
    #: Whether these are single points with one candidate, which stands for that of each of them.
    are_alike: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def all_radii(self) -> Floats:
        return np.zeros(len(self)) if self.radii is None else self.radii

    @property
    def all_floors(self) -> Floats:
        return np.full(len(self), np.inf) if self.floors is None else self.floors

    def candidates_like_first(self, rows: Ints) -> Array:
        """For points that are alike, the candidates of those at these rows."""
        candidates = self.candidates.repeat(len(rows))
        candidates["row"], candidates["cell"] = rows, rows - self.rows[0]
        return candidates

    def shifted(self, by: int) -> CellArrays:
        """A copy of the cells, later in the input."""
        candidates = self.candidates.copy()
        candidates["row"] += by
        copies = self.vectors.copy(), self.weights.copy(), candidates
        return CellArrays(self.rows + by, *copies, self.all_radii.copy(), self.all_floors.copy())

    def widest_first(self) -> CellArrays:
        """The order in which cells are merged: a wide cell that stays a pivot grows no wider."""
        order = widest_order(self.all_radii)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        cell = place[self.candidates["cell"]]
        by_cell = _stable_order(cell)
        # `take` copies whole rows, where indexing goes field by field.
        candidates = self.candidates.take(by_cell)
        candidates["cell"] = cell[by_cell]
        rows, vectors, weights = self.rows[order], self.vectors.take(order, 0), self.weights[order]
        radii, floors = self.all_radii[order], self.all_floors[order]
        return CellArrays(rows, vectors, weights, candidates, radii, floors)

    def merged_into(self, picks: Ints, owner: Ints, distances: Floats) -> CellArrays:
        """One cell for each pick, with the weight and the candidates of the cells that it owns.

        `owner` is each cell's place in `picks`, and `distances` are to that pick's pivot.
        """
        radii, floors = np.zeros(len(picks)), np.full(len(picks), np.inf)
        np.maximum.at(radii, owner, distances + self.all_radii)
        np.minimum.at(floors, owner, self.all_floors)
        candidates = self.candidates.copy()
        candidates["cell"] = owner[candidates["cell"]]
        weights = totals(owner, self.weights, len(picks))
        return CellArrays(self.rows[picks], self.vectors[picks], weights, candidates, radii, floors)

    @staticmethod
    def concatenate(parts: Sequence[CellArrays]) -> CellArrays:
        """The cells of disjoint inputs, side by side."""
        candidates = np.concatenate([part.candidates for part in parts])
        firsts = np.cumsum([0, *map(len, parts)])[:-1]
        candidates["cell"] += np.repeat(firsts, [len(part.candidates) for part in parts])
        return CellArrays(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.vectors for part in parts]),
            np.concatenate([part.weights for part in parts]),
            candidates,
            np.concatenate([part.all_radii for part in parts]),
            np.concatenate([part.all_floors for part in parts]),
        )


def widest_order(radii: Floats) -> Ints:
    """The places of the radii from the widest down, to six digits."""
    # The upper half of a float's bits has the float's order.
    return _stable_order(-(np.abs(radii).view(np.int64) >> 32))


def _stable_order(keys: Ints) -> Ints:
    """A stable `argsort` of 32-bit numbers. Sorting them with their places is much quicker."""
    return np.sort(keys << 32 | np.arange(len(keys))) & (2**32 - 1)
