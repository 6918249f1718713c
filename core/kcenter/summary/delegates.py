"""Delegates: the members of a cell that a summary keeps, so that they can be opened as centers.

Which members are enough depends on the questions that will be asked:

    question      limits               class               a cell keeps
    covering      k alone, at pivots   NoDelegates         nothing
    covering      quotas, a budget     CheapestPerKind     the cheapest of each kind
    covering      any matroid          CheapestBasis       a cheapest basis of each kind
    diversity     quotas               SeveralPerKind      up to k of each kind
    diversity     any matroid          IndependentOrAll    k independent members, or all

For covering, two centers in one cell can be replaced by one. For diversity they cannot, so a cell
keeps more. A cell that meets more kinds than it has room for is *truncated*: of the members that it
drops it remembers only the least cost, its *floor*, which keeps the lower bounds true.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, grown
from kcenter.constraints.matroid import Matroid
from kcenter.jit import lean_kernel, prefetch
from kcenter.summary.candidates import CANDIDATE
from kcenter.summary.index.base import CACHED_CELLS

#: Many cells do not fit in the cache, so a cell's list is fetched this many candidates early.
_PREFETCH_AHEAD = 16

#: The places of the fields in a candidate as a tuple.
_ROW, _KEY, _COST, _CELL = range(4)


class Delegates(Protocol):
    """The delegates of all cells of a guess."""

    @property
    def candidates(self) -> Array:
        """The delegates, each with its cell."""

    def admit(self, candidates: Array, owner: Ints, floors: Floats) -> Ints:
        """Consider each candidate for the cell `owner[candidate["cell"]]`.

        Returns the rows that were taken, and lowers the `floors` of cells that it truncates.
        """


class NoDelegates:
    """No delegates at all, for algorithms whose centers are pivots."""

    @property
    def candidates(self) -> Array:
        return np.empty(0, CANDIDATE)

    def admit(self, candidates: Array, owner: Ints, floors: Floats) -> Ints:
        return NO_INDICES


class CheapestPerKind:
    """The cheapest member of each kind in each cell, which serves any quotas and any budget.

    A cell is a linked list of at most `per_cell` nodes. When there are more than `total` in all,
    `per_cell` is halved.
    """

    def __init__(self, per_cell: int, total: float) -> None:
        self.per_cell = per_cell
        self.total = total
        self._clear()

    def _clear(self) -> None:
        self._used = 0
        self._nodes: Array = np.empty(0, CANDIDATE)
        self._next: Array = np.empty(0, np.int32)
        self._heads: Array = np.empty(0, np.int32)

    @property
    def candidates(self) -> Array:
        return self._nodes[: self._used]

    def admit(self, candidates: Array, owner: Ints, floors: Floats) -> Ints:
        taken = self._admit(candidates, owner, floors)
        while self._used > self.total and self.per_cell > 1:
            held = self.candidates
            self.per_cell //= 2
            self._clear()
            self._admit(held, np.arange(len(floors)), floors)
        return taken

    def _admit(self, candidates: Array, owner: Ints, floors: Floats) -> Ints:
        if len(self._nodes) < (needed := self._used + len(candidates)):
            self._nodes = grown(self.candidates, needed + needed // 2)
            self._next = grown(self._next[: self._used], len(self._nodes))
        if len(self._heads) < len(floors):
            self._heads = grown(self._heads, len(floors))
        taken = np.empty(len(candidates), np.int64)
        self._used, count = self._link(candidates, owner, floors, taken)
        return taken[:count]

    def _link(self, candidates: Array, owner: Ints, floors: Floats, taken: Ints) -> tuple[int, int]:
        """How many nodes are now in use, and how many rows were written to `taken`."""
        lists = self._heads, self._next, self._nodes, self._used
        return _admit_cheapest(*lists, self.per_cell, candidates, owner, floors, taken)


@lean_kernel
def _admit_cheapest(
    heads: Array,
    next_node: Array,
    nodes: Array,
    used: int,
    per_cell: int,
    candidates: Array,
    owner: Ints,
    floors: Floats,
    taken: Ints,
) -> tuple[int, int]:
    # Links count from 1, so that the zeros of a grown array are empty lists.
    count = 0
    fetched = len(candidates) - 2 * _PREFETCH_AHEAD if len(heads) > CACHED_CELLS else 0
    for i in range(len(candidates)):
        if i < fetched:
            prefetch(heads, owner[np.uint32(candidates[i + 2 * _PREFETCH_AHEAD]["cell"])])
            soon = owner[np.uint32(candidates[i + _PREFETCH_AHEAD]["cell"])]
            prefetch(nodes, heads[np.uint32(soon)] - 1)
        key, cost, priority = candidates[i]["key"], candidates[i]["cost"], candidates[i]["priority"]
        cell = np.uint32(owner[np.uint32(candidates[i]["cell"])])
        node, worst, length = heads[cell] - 1, -1, 0
        if node >= 0 and nodes[node]["key"] == key and nodes[node]["cost"] <= cost:
            continue
        while node >= 0 and nodes[node]["key"] != key:
            rank = (-nodes[node]["priority"], nodes[node]["cost"])
            if worst < 0 or rank > (-nodes[worst]["priority"], nodes[worst]["cost"]):
                worst = node
            node = next_node[node] - 1
            length += 1
        if node >= 0:
            if cost >= nodes[node]["cost"]:
                continue
        elif length < per_cell:
            node = used
            used += 1
            next_node[node], heads[cell] = heads[cell], node + 1
        elif (-priority, cost) < (-nodes[worst]["priority"], nodes[worst]["cost"]):
            node = worst
            floors[cell] = min(floors[cell], nodes[node]["cost"])
        else:
            floors[cell] = min(floors[cell], cost)
            continue
        nodes[node] = candidates[i]
        nodes[node]["cell"] = cell
        taken[count] = candidates[i]["row"]
        count += 1
    return used, count


class CheapestBasis:
    """In each cell, a cheapest maximal independent set of each kind, of at most `rank` members.

    By Lemma 2.1 of Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type
    Problems", any independent set can trade its members for delegates of the same cells. Each point
    costs at least one test of independence.
    """

    def __init__(self, matroid: Matroid, rank: int) -> None:
        self.matroid = matroid
        self.rank = rank
        self._bases: dict[tuple[int, int], list[tuple[Any, ...]]] = {}

    @property
    def candidates(self) -> Array:
        return np.array([each for basis in self._bases.values() for each in basis], CANDIDATE)

    def admit(self, candidates: Array, owner: Ints, floors: Floats) -> Ints:
        placed = candidates.copy()
        placed["cell"] = owner[candidates["cell"]]
        return np.array([each[_ROW] for each in placed.tolist() if self._take(each)], np.int64)

    def _take(self, candidate: tuple[Any, ...]) -> bool:
        basis = self._bases.setdefault((candidate[_CELL], candidate[_KEY]), [])
        cheaper = [held for held in basis if held[_COST] <= candidate[_COST]]
        if not self._extends(cheaper, candidate):
            return False
        costlier = basis[len(cheaper) :]
        basis[len(cheaper) :] = [candidate]
        for held in costlier:
            if self._extends(basis, held):
                basis.append(held)
        return True

    def _extends(self, basis: list[tuple[Any, ...]], candidate: tuple[Any, ...]) -> bool:
        if len(basis) >= self.rank:
            return False
        return self.matroid.independent([*(held[_ROW] for held in basis), candidate[_ROW]])


class SeveralPerKind(CheapestPerKind):
    """In each cell, `depths[key]` or else `depth` members of each kind, and `per_cell` in all.

    This is procedure Handle of Ceccarello, Pietracaprina and Pucci, "A General Coreset-Based
    Approach to Diversity Maximization under Matroid Constraints". The paper leaves open which
    members a cell keeps. Here they are those with the lowest `cost`.
    """

    def __init__(self, per_cell: int, depth: int, depths: Mapping[int, int] | None = None) -> None:
        super().__init__(per_cell, math.inf)
        depths = depths or {}
        self._keys = np.array(sorted(depths), np.int64)
        self._depths = np.array([*map(depths.__getitem__, sorted(depths)), depth], np.int64)

    def _link(self, candidates: Array, owner: Ints, floors: Floats, taken: Ints) -> tuple[int, int]:
        keys = candidates["key"]
        place = np.where(np.isin(keys, self._keys), np.searchsorted(self._keys, keys), -1)
        depths = self._depths[place]
        lists = self._heads, self._next, self._nodes, self._used
        return _admit_several(*lists, self.per_cell, depths, candidates, owner, floors, taken)


@lean_kernel
def _admit_several(
    heads: Array,
    next_node: Array,
    nodes: Array,
    used: int,
    per_cell: int,
    depths: Ints,
    candidates: Array,
    owner: Ints,
    floors: Floats,
    taken: Ints,
) -> tuple[int, int]:
    count = 0
    for i in range(len(candidates)):
        key, cell = candidates[i]["key"], owner[candidates[i]["cell"]]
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
            node = next_node[node] - 1
        if alike < depths[i] and length < per_cell:
            node, used = used, used + 1
            next_node[node], heads[cell] = heads[cell], node + 1
        else:
            node = worst_alike
            if alike < depths[i]:
                node, floors[cell] = worst, 0.0
            if node < 0 or candidates[i]["cost"] >= nodes[node]["cost"]:
                continue
        nodes[node] = candidates[i]
        nodes[node]["cell"] = cell
        taken[count] = candidates[i]["row"]
        count += 1
    return used, count


class IndependentOrAll:
    """Handle for any matroid: k independent members of a cell, or every member until it has k."""

    def __init__(self, matroid: Matroid, k: int) -> None:
        self._matroid = matroid
        self._k = k
        self._bases: dict[int, list[int]] = {}
        self._held: dict[int, list[tuple[Any, ...]]] = {}

    @property
    def candidates(self) -> Array:
        return np.array([each for held in self._held.values() for each in held], CANDIDATE)

    def admit(self, candidates: Array, owner: Ints, floors: Floats) -> Ints:
        placed = candidates[np.argsort(candidates["cost"], kind="stable")]
        placed["cell"] = owner[placed["cell"]]
        taken = []
        columns = placed["cell"].tolist(), placed["row"].tolist(), placed.tolist()
        for cell, row, candidate in zip(*columns, strict=True):
            basis, held = self._bases.setdefault(cell, []), self._held.setdefault(cell, [])
            if len(basis) < self._k:
                taken.append(row)
                held.append(candidate)
                if self._matroid.independent([*basis, row]):
                    basis.append(row)
                if len(basis) == self._k:
                    held[:] = [each for each in held if each[_ROW] in basis]
        return np.array(taken, np.int64)
