"""Delegates for quotas and budgets: in each cell, the cheapest member of each kind.

That is enough for any quotas and any budget asked later, because two centers in one cell can
collapse into one. A cell that meets too many kinds is *truncated*: it remembers only the least
cost of what it let go, its *floor*.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, grown
from kcenter.jit import lean_kernel, prefetch
from kcenter.summary.candidates import OFFER
from kcenter.summary.index.base import CACHED_CELLS

#: A cell's list is fetched this many offers ahead of need, as many cells do not fit in the cache.
_AHEAD = 16


class Delegates(Protocol):
    """The delegates of all cells of a guess."""

    @property
    def offers(self) -> Array:
        """The delegates, each with its cell."""

    def admit(self, offers: Array, owner: Ints, floors: Floats) -> Ints:
        """Weigh each offer for the cell `owner[offer["cell"]]`, and return the rows taken."""


class NoDelegates:
    """For algorithms whose centers are pivots."""

    @property
    def offers(self) -> Array:
        return np.empty(0, OFFER)

    def admit(self, offers: Array, owner: Ints, floors: Floats) -> Ints:
        return NO_INDICES


class CheapestPerKind:
    """One linked list a cell. When there are more than `total` in all, each list is halved."""

    def __init__(self, per_cell: int, total: float) -> None:
        self.per_cell = per_cell
        self.total = total
        self._clear()

    def _clear(self) -> None:
        self._used = 0
        self._nodes: Array = np.empty(0, OFFER)
        self._following: Array = np.empty(0, np.int32)
        self._heads: Array = np.empty(0, np.int32)

    @property
    def offers(self) -> Array:
        return self._nodes[: self._used]

    def admit(self, offers: Array, owner: Ints, floors: Floats) -> Ints:
        taken = self._admit(offers, owner, floors)
        while self._used > self.total and self.per_cell > 1:
            held = self.offers
            self.per_cell //= 2
            self._clear()
            self._admit(held, np.arange(len(floors)), floors)
        return taken

    def _admit(self, offers: Array, owner: Ints, floors: Floats) -> Ints:
        if len(self._nodes) < (needed := self._used + len(offers)):
            self._nodes = grown(self.offers, needed + needed // 2)
            self._following = grown(self._following[: self._used], len(self._nodes))
        if len(self._heads) < len(floors):
            self._heads = grown(self._heads, len(floors))
        taken = np.empty(len(offers), np.int64)
        self._used, count = self._weigh(offers, owner, floors, taken)
        return taken[:count]

    def _weigh(self, offers: Array, owner: Ints, floors: Floats, taken: Ints) -> tuple[int, int]:
        """How many nodes are now in use, and how many rows were written to `taken`."""
        lists = self._heads, self._following, self._nodes, self._used
        return _admit(*lists, self.per_cell, offers, owner, floors, taken)


@lean_kernel
def _admit(
    heads: Array,
    following: Array,
    nodes: Array,
    used: int,
    per_cell: int,
    offers: Array,
    owner: Ints,
    floors: Floats,
    taken: Ints,
) -> tuple[int, int]:
    # Links count from 1, so that the zeros of a grown array are empty lists.
    count = 0
    fetched = len(offers) - 2 * _AHEAD if len(heads) > CACHED_CELLS else 0
    for i in range(len(offers)):
        if i < fetched:
            prefetch(heads, owner[np.uint32(offers[i + 2 * _AHEAD]["cell"])])
            prefetch(nodes, heads[np.uint32(owner[np.uint32(offers[i + _AHEAD]["cell"])])] - 1)
        key, cost, favour = offers[i]["key"], offers[i]["cost"], offers[i]["favour"]
        cell = np.uint32(owner[np.uint32(offers[i]["cell"])])
        node, worst, length = heads[cell] - 1, -1, 0
        if node >= 0 and nodes[node]["key"] == key and nodes[node]["cost"] <= cost:
            continue
        while node >= 0 and nodes[node]["key"] != key:
            rank = (-nodes[node]["favour"], nodes[node]["cost"])
            if worst < 0 or rank > (-nodes[worst]["favour"], nodes[worst]["cost"]):
                worst = node
            node = following[node] - 1
            length += 1
        if node >= 0:
            if cost >= nodes[node]["cost"]:
                continue
        elif length < per_cell:
            node = used
            used += 1
            following[node], heads[cell] = heads[cell], node + 1
        elif (-favour, cost) < (-nodes[worst]["favour"], nodes[worst]["cost"]):
            node = worst
            floors[cell] = min(floors[cell], nodes[node]["cost"])
        else:
            floors[cell] = min(floors[cell], cost)
            continue
        nodes[node] = offers[i]
        nodes[node]["cell"] = cell
        taken[count] = offers[i]["row"]
        count += 1
    return used, count
