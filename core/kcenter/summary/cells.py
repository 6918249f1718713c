"""Cells at rest: what a guess takes in and gives out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Array, Floats, Ints, totals


@dataclass(frozen=True)
class Cells:
    """Cells by their pivots' rows. Single points are cells whose `radii` and `floors` are None."""

    rows: Ints
    vectors: Floats
    weights: Ints
    #: The delegates; each one's `cell` is a place in the other arrays.
    offers: Array
    radii: Floats | None = None
    floors: Floats | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def all_radii(self) -> Floats:
        return np.zeros(len(self)) if self.radii is None else self.radii

    @property
    def all_floors(self) -> Floats:
        return np.full(len(self), np.inf) if self.floors is None else self.floors

    def shifted(self, by: int) -> Cells:
        """A copy of the cells, later in the input."""
        offers = self.offers.copy()
        offers["row"] += by
        copies = self.vectors.copy(), self.weights.copy(), offers
        return Cells(self.rows + by, *copies, self.all_radii.copy(), self.all_floors.copy())

    def widest_first(self) -> Cells:
        """The order for netting again: a wide cell that stays a pivot grows no wider."""
        order = widest_order(self.all_radii)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        cell = place[self.offers["cell"]]
        by_cell = _stable_order(cell)
        # `take` copies whole rows, where indexing goes field by field.
        offers = self.offers.take(by_cell)
        offers["cell"] = cell[by_cell]
        vectors, radii, floors = self.vectors.take(order, 0), self.all_radii, self.all_floors
        return Cells(
            self.rows[order], vectors, self.weights[order], offers, radii[order], floors[order]
        )

    def gathered(self, picks: Ints, owner: Ints, distances: Floats) -> Cells:
        """One cell for each pick, with all the offers of the cells that it owns.

        `owner` is each cell's place in `picks`, and `distances` are to that pick's pivot.
        """
        radii, floors = np.zeros(len(picks)), np.full(len(picks), np.inf)
        np.maximum.at(radii, owner, distances + self.all_radii)
        np.minimum.at(floors, owner, self.all_floors)
        offers = self.offers.copy()
        offers["cell"] = owner[offers["cell"]]
        weights = totals(owner, self.weights, len(picks))
        return Cells(self.rows[picks], self.vectors[picks], weights, offers, radii, floors)

    @staticmethod
    def concatenate(parts: Sequence[Cells]) -> Cells:
        """The cells of disjoint inputs, side by side."""
        offers = np.concatenate([part.offers for part in parts])
        firsts = np.cumsum([0, *map(len, parts)])[:-1]
        offers["cell"] += np.repeat(firsts, [len(part.offers) for part in parts])
        return Cells(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.vectors for part in parts]),
            np.concatenate([part.weights for part in parts]),
            offers,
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
