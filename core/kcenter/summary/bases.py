"""Delegates for any matroid: in each cell, a cheapest maximal independent set of each kind.

By Lemma 2.1 of Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type
Problems", any independent set can trade its members for delegates of the same cells.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.matroid import Matroid
from kcenter.summary.candidates import OFFER

_ROW, _KEY, _COST, _CELL = range(4)


class CheapestBases:
    """Bases of the matroid cut off at `rank`. It costs a test or more for each point."""

    def __init__(self, matroid: Matroid, rank: int) -> None:
        self.matroid = matroid
        self.rank = rank
        self._bases: dict[tuple[int, int], list[tuple[Any, ...]]] = {}

    @property
    def offers(self) -> Array:
        return np.array([offer for basis in self._bases.values() for offer in basis], OFFER)

    def admit(self, offers: Array, owner: Ints, floors: Floats) -> Ints:
        placed = offers.copy()
        placed["cell"] = owner[offers["cell"]]
        taken = [offer[_ROW] for offer in placed.tolist() if self._take(offer)]
        return np.array(taken, np.int64)

    def _take(self, offer: tuple[Any, ...]) -> bool:
        basis = self._bases.setdefault((offer[_CELL], offer[_KEY]), [])
        cheaper = [held for held in basis if held[_COST] <= offer[_COST]]
        if not self._extends(cheaper, offer):
            return False
        dearer = basis[len(cheaper) :]
        basis[len(cheaper) :] = [offer]
        for held in dearer:
            if self._extends(basis, held):
                basis.append(held)
        return True

    def _extends(self, basis: list[tuple[Any, ...]], offer: tuple[Any, ...]) -> bool:
        if len(basis) >= self.rank:
            return False
        return self.matroid.independent([*(held[_ROW] for held in basis), offer[_ROW]])
