"""The reserve: each kind's cheapest points over the whole stream.

Delegates suffice to cover. To fill a quota or meet `at_least`, an answer may need several
centers from one cell, and takes them from here. Of each kind it keeps the cheapest points, and
the cheapest at distinct places, so that duplicates crowd nothing out.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, count_in_runs, run_starts
from kcenter.jit import kernel
from kcenter.summary.candidates import CANDIDATE, NAMED
from kcenter.summary.index.equal import fingerprints

#: Sorting is slow, so candidates wait until there are this many.
_MOST_WAITING = 2048
#: The first candidates raise the bar for the later ones, so a long run comes in slices.
_SLICE = 16_384


class Reserve:
    """A store of up to `per_kind` cheapest points of each kind, and `total` in all."""

    def __init__(self, per_kind: int, total: int) -> None:
        self.per_kind = per_kind
        self.total = total
        #: This many of the cheapest of every kind are sure to be here.
        self.depth = per_kind
        self._candidates: Array = np.empty(0, CANDIDATE)
        #: A hash of each candidate's coordinates.
        self._places = NO_INDICES
        self._waiting: list[tuple[Array, Ints]] = []
        self._waiting_count = 0
        #: The kinds that are full, sorted by key, and the cost that a new candidate must beat.
        self._full_keys, self._full_costs = NO_INDICES, np.empty(0)

    def admit(self, candidates: Array, vectors: Floats) -> Ints:
        """Consider candidates whose `cell` indexes `vectors`, and return the rows that may stay."""
        starts = range(0, len(candidates), _SLICE)
        rows = [self._admit(candidates[start : start + _SLICE], vectors) for start in starts]
        return np.concatenate([NO_INDICES, *rows])

    def refuses(self, candidates: Array) -> bool:
        """Whether the kinds of all these are full, with points that cost no more."""
        return not len(_cheap_enough(candidates, self._full_keys, self._full_costs))

    def _admit(self, candidates: Array, vectors: Floats) -> Ints:
        cheap = candidates[_cheap_enough(candidates, self._full_keys, self._full_costs)]
        if not len(cheap):
            return NO_INDICES
        self._waiting.append((cheap, fingerprints(vectors[cheap["cell"]])))
        self._waiting_count += len(cheap)
        if self._waiting_count <= _MOST_WAITING:
            return cheap["row"]
        return cheap["row"][np.isin(cheap["row"], self.contents()["row"])]

    def contents(self) -> Array:
        """The reserve in input order, after a decision on the candidates that wait."""
        if self._waiting:
            parts = zip((self._candidates, self._places), *self._waiting, strict=True)
            self._waiting, self._waiting_count = [], 0
            self._select(*map(np.concatenate, parts))
        return self._candidates

    def _select(self, candidates: Array, places: Ints) -> None:
        order = np.lexsort((candidates["row"], candidates["cost"], candidates["key"]))
        candidates, places = candidates[order], places[order]
        by_place = np.lexsort((places, candidates["key"]))
        distinct = np.zeros(len(candidates), bool)
        distinct[by_place] = run_starts(candidates["key"][by_place], places[by_place])
        starts = run_starts(candidates["key"])
        # A candidate's rank by cost in its kind. The first at each place counts only such firsts.
        rank = np.where(distinct, count_in_runs(starts, distinct), count_in_runs(starts))

        keep = np.flatnonzero(rank < self._depth_for(candidates))
        keep = keep[np.lexsort((candidates["slot"][keep], candidates["row"][keep]))]
        if len(keep) > self.total:
            kept = candidates[keep]
            by_worth = np.lexsort((kept["cost"], rank[keep], -kept["priority"]))
            self.depth = min(self.depth, int(rank[keep[by_worth[self.total :]]].min()))
            keep = keep[np.sort(by_worth[: self.total])]
        self._candidates, self._places = candidates[keep], places[keep]

        full = candidates[distinct & (rank == self._depth_for(candidates) - 1)]
        self._full_keys, self._full_costs = full["key"].copy(), full["cost"].copy()

    def _depth_for(self, candidates: Array) -> Ints:
        return np.where(candidates["priority"] == NAMED, self.per_kind, max(self.depth, 1))


@kernel
def _cheap_enough(candidates: Array, keys: Ints, costs: Floats) -> Ints:
    """The candidates whose kind is not among the full `keys`, or that beat its cost there."""
    found, count = np.empty(len(candidates), np.int64), 0
    for i in range(len(candidates)):
        key, low, size = candidates[i]["key"], 0, len(keys)
        while size > 1:
            low += size // 2 if keys[low + size // 2] <= key else 0
            size -= size // 2
        if size == 0 or keys[low] != key or candidates[i]["cost"] < costs[low]:
            found[count] = i
            count += 1
    return found[:count]
