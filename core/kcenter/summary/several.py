"""Delegates for diversity, where two points of one cell cannot collapse into one.

They follow procedure Handle of Ceccarello, Pietracaprina and Pucci, "A General Coreset-Based
Approach to Diversity Maximization under Matroid Constraints". It leaves open which members a cell
keeps; here they are those with the lowest `cost`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.matroid import Matroid
from kcenter.jit import lean_kernel
from kcenter.summary.candidates import OFFER
from kcenter.summary.delegates import CheapestPerKind


class SeveralPerKind(CheapestPerKind):
    """Up to `depth` of each kind in a cell, or `depths[key]`. Beyond `per_cell` it is truncated."""

    def __init__(self, per_cell: int, depth: int, depths: Mapping[int, int]) -> None:
        super().__init__(per_cell, math.inf)
        self._keys = np.array(sorted(depths), np.int64)
        self._depths = np.array([*map(depths.__getitem__, sorted(depths)), depth], np.int64)

    def _weigh(self, offers: Array, owner: Ints, floors: Floats, taken: Ints) -> tuple[int, int]:
        keys = offers["key"]
        place = np.where(np.isin(keys, self._keys), np.searchsorted(self._keys, keys), -1)
        lists = self._heads, self._following, self._nodes, self._used
        return _admit(*lists, self.per_cell, self._depths[place], offers, owner, floors, taken)


@lean_kernel
def _admit(
    heads: Array,
    following: Array,
    nodes: Array,
    used: int,
    per_cell: int,
    depths: Ints,
    offers: Array,
    owner: Ints,
    floors: Floats,
    taken: Ints,
) -> tuple[int, int]:
    count = 0
    for i in range(len(offers)):
        key, cell = offers[i]["key"], owner[offers[i]["cell"]]
        length, alike, worst, worst_alike = 0, 0, -1, -1
        node = heads[cell] - 1
        while node >= 0:
            cost = nodes[node]["cost"]
            length += 1
            if worst < 0 or cost > nodes[worst]["cost"]:
                worst = node
            if nodes[node]["key"] == key:
                alike += 1
                if worst_alike < 0 or cost > nodes[worst_alike]["cost"]:
                    worst_alike = node
            node = following[node] - 1
        if alike < depths[i] and length < per_cell:
            node, used = used, used + 1
            following[node], heads[cell] = heads[cell], node + 1
        else:
            node = worst_alike
            if alike < depths[i]:
                node, floors[cell] = worst, 0.0
            if node < 0 or offers[i]["cost"] >= nodes[node]["cost"]:
                continue
        nodes[node] = offers[i]
        nodes[node]["cell"] = cell
        taken[count] = offers[i]["row"]
        count += 1
    return used, count


class IndependentOrAll:
    """For any matroid: k independent members of a cell, and until it has those, every member."""

    def __init__(self, matroid: Matroid, k: int) -> None:
        self._matroid = matroid
        self._k = k
        self._bases: dict[int, list[int]] = {}
        self._held: dict[int, list[tuple[Any, ...]]] = {}

    @property
    def offers(self) -> Array:
        return np.array([offer for held in self._held.values() for offer in held], OFFER)

    def admit(self, offers: Array, owner: Ints, floors: Floats) -> Ints:
        placed = offers[np.argsort(offers["cost"], kind="stable")]
        placed["cell"] = owner[placed["cell"]]
        taken = []
        columns = placed["cell"].tolist(), placed["row"].tolist(), placed.tolist()
        for cell, row, offer in zip(*columns, strict=True):
            basis, held = self._bases.setdefault(cell, []), self._held.setdefault(cell, [])
            if len(basis) < self._k:
                taken.append(row)
                held.append(offer)
                if self._matroid.independent([*basis, row]):
                    basis.append(row)
                if len(basis) == self._k:
                    held[:] = [each for each in held if each[0] in basis]
        return np.array(taken, np.int64)
