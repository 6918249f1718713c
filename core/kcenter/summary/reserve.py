"""The reserve: each kind's cheapest points over the whole stream.

Delegates suffice to cover. To fill a quota or meet `at_least`, an answer may need several
centers from one cell, and takes them from here. Of each kind it keeps the cheapest points, and
the cheapest at distinct places, so that duplicates crowd nothing out.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Floats, Ints, count_in_runs, run_starts
from kcenter.jit import kernel
from kcenter.summary.candidates import NAMED, OFFER
from kcenter.summary.index.equal import fingerprints

#: Sorting is dear, so candidates wait until there are this many.
_WAITING = 2048
#: The first offers raise the bar for the later ones, so a long run comes in slices.
_AT_ONCE = 16_384


class Reserve:
    """Up to `per_kind` points of each kind, and `total` in all."""

    def __init__(self, per_kind: int, total: int) -> None:
        self.per_kind = per_kind
        self.total = total
        #: This many of the cheapest of every kind are sure to be here.
        self.depth = per_kind
        self._offers: Array = np.empty(0, OFFER)
        self._places = NO_INDICES
        self._waiting: list[tuple[Array, Ints]] = []
        self._waiting_count = 0
        #: The kinds that are full, sorted by key, and the cost that a newcomer must beat.
        self._full_keys, self._full_costs = NO_INDICES, np.empty(0)

    def admit(self, offers: Array, vectors: Floats) -> Ints:
        """Weigh offers whose `cell` indexes `vectors`, and return the rows that may stay."""
        starts = range(0, len(offers), _AT_ONCE)
        rows = [self._admit(offers[start : start + _AT_ONCE], vectors) for start in starts]
        return np.concatenate([NO_INDICES, *rows])

    def _admit(self, offers: Array, vectors: Floats) -> Ints:
        candidates = offers[_candidates(offers, self._full_keys, self._full_costs)]
        if not len(candidates):
            return NO_INDICES
        self._waiting.append((candidates, fingerprints(vectors[candidates["cell"]])))
        self._waiting_count += len(candidates)
        if self._waiting_count <= _WAITING:
            return candidates["row"]
        self.settle()
        return candidates["row"][np.isin(candidates["row"], self._offers["row"])]

    def settle(self) -> Array:
        """Decide on the candidates that wait, and return the reserve in input order."""
        if self._waiting:
            offers = np.concatenate([self._offers, *(offers for offers, _ in self._waiting)])
            places = np.concatenate([self._places, *(places for _, places in self._waiting)])
            self._waiting, self._waiting_count = [], 0
            self._select(offers, places)
        return self._offers

    def _select(self, offers: Array, places: Ints) -> None:
        order = np.lexsort((offers["row"], offers["cost"], offers["key"]))
        offers, places = offers[order], places[order]
        by_place = np.lexsort((places, offers["key"]))
        distinct = np.zeros(len(offers), bool)
        distinct[by_place] = run_starts(offers["key"][by_place], places[by_place])
        starts = run_starts(offers["key"])
        level = np.where(distinct, count_in_runs(starts, distinct), count_in_runs(starts))

        keep = np.flatnonzero(level < self._wanted(offers))
        keep = keep[np.lexsort((offers["slot"][keep], offers["row"][keep]))]
        if len(keep) > self.total:
            worth = np.lexsort((offers["cost"][keep], level[keep], -offers["favour"][keep]))
            self.depth = min(self.depth, int(level[keep[worth[self.total :]]].min()))
            keep = keep[np.sort(worth[: self.total])]
        self._offers, self._places = offers[keep], places[keep]

        full = offers[distinct & (level == self._wanted(offers) - 1)]
        self._full_keys, self._full_costs = full["key"].copy(), full["cost"].copy()

    def _wanted(self, offers: Array) -> Ints:
        return np.where(offers["favour"] == NAMED, self.per_kind, max(self.depth, 1))


@kernel
def _candidates(offers: Array, keys: Ints, costs: Floats) -> Ints:
    found, count = np.empty(len(offers), np.int64), 0
    for i in range(len(offers)):
        key, low, size = offers[i]["key"], 0, len(keys)
        while size > 1:
            low += size // 2 if keys[low + size // 2] <= key else 0
            size -= size // 2
        if size == 0 or keys[low] != key or offers[i]["cost"] < costs[low]:
            found[count] = i
            count += 1
    return found[:count]
