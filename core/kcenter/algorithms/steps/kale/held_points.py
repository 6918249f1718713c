"""The points in memory, held once for all guesses, and the independent sets among them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kcenter.algorithms.steps.job import Job
from kcenter.arrays import NO_INDICES, Flags, Floats, Ints, best_of_each
from kcenter.constraints.limits import most_affordable
from kcenter.constraints.quotas import Counters
from kcenter.jit import kernel
from kcenter.metrics.targets import Targets
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.labels import SLOTS, keys_of
from kcenter.points.points import Points
from kcenter.question import OTHERS, Question
from kcenter.solver.approximation.bisection import require_time
from kcenter.summary.index.equal import fingerprints

#: Neighbouring guesses put the same questions to a matroid, so this many answers are remembered.
_CACHED_TESTS = 1 << 14
#: Points are tested in runs that double up to this, as a new member wastes the rest of its run.
_MOST_TESTED_AT_ONCE = 1024


class HeldPoints:
    """The points that the guesses hold and, at the places `fresh`, the block that is being read.

    They are in input order. Quotas on tags are a matroid on openings, as opening a point twice
    gains nothing.
    """

    def __init__(self, job: Job, points: Points, fresh: Ints = NO_INDICES) -> None:
        self.job, self.points, self.fresh = job, points, fresh
        self.block = self.targets(self.fresh)
        self.point, self.slot = points.openings()
        self.keys = points.rows[self.point] * SLOTS + self.slot
        self.kinds = points.kinds(self.point, self.slot)
        #: The openings in the order in which they are preferred.
        self.order = np.arange(len(self.point))
        if job.question.budget is not None:
            self.order = np.argsort(points.costs[self.point], kind="stable")
        quotas, has_k = job.question.quotas or {}, job.question.k is not None
        of_kinds = Counters.of_kinds(self.kinds.values, quotas, has_k)
        self._counters, self._limits = of_kinds.of[self.kinds.codes], of_kinds.limits
        self._spans = lru_cache(_CACHED_TESTS)(self._ask_matroid)

    def require_time(self) -> None:
        """Raise `Undecided` once the job's time limit has passed."""
        require_time(self.job.effort)

    def places(self, rows: Ints) -> Ints:
        """Where these rows of the input are."""
        return np.searchsorted(self.points.rows, rows)

    def openings(self, keys: Ints) -> Ints:
        """Which openings have these keys."""
        return np.searchsorted(self.keys, keys)

    def targets(self, places: Ints) -> Targets:
        return Targets(self.job.metric, self.points.vectors[places])

    def distances(self, place: int, others: Ints) -> Floats:
        """From one point to some."""
        row: Floats = self.targets(others).distances(self.points.vectors[place : place + 1])[0]
        return row

    def bases(self, cell: Ints, most: int, order: Ints | None = None) -> Ints:
        """For each cell, a maximal independent set of up to `most` of its openings.

        `cell` has an entry for each opening, -1 if it is in none. A budget counts as no limit here.
        """
        order = self.order if order is None else order
        cells = int(cell.max(initial=-1)) + 1
        if not self.job.matroid:
            return _greedy(order, cell, cells, most, self._counters, self._limits)
        found = [self._basis(order[cell[order] == one], most) for one in range(cells)]
        return np.array([opening for basis in found for opening in basis], np.int64)

    def _basis(self, openings: Ints, most: int) -> list[int]:
        rows = self.points.rows[self.point[openings]]
        basis: list[int] = []
        held: tuple[int, ...] = ()
        start, size = 0, 1
        while start < len(rows) and len(basis) < most:
            spanned = self._spans(held, rows[start : start + size].tobytes())
            if spanned.all():
                start, size = start + size, min(2 * size, _MOST_TESTED_AT_ONCE)
            else:
                start += int(spanned.argmin())
                basis.append(int(openings[start]))
                held, start, size = (*held, int(rows[start])), start + 1, 1
        return basis

    def _ask_matroid(self, basis: tuple[int, ...], rows: bytes) -> Flags:
        assert self.job.matroid
        return self.job.matroid.spans(basis, np.frombuffer(rows, np.int64))


@kernel
def _greedy(order: Ints, cell: Ints, cells: int, most: int, counters: Ints, limits: Ints) -> Ints:
    sizes, loads = np.zeros(cells, np.int64), np.zeros((cells, len(limits)), np.int32)
    taken, count = np.empty(len(order), np.int64), 0
    for opening in order:
        own = cell[opening]
        if own < 0 or sizes[own] >= most:
            continue
        fits = True
        for level in range(counters.shape[1]):
            counter = counters[opening, level]
            fits &= loads[own, counter] < limits[counter]
        if fits:
            for level in range(counters.shape[1]):
                loads[own, counters[opening, level]] += 1
            sizes[own] += 1
            taken[count] = opening
            count += 1
    return taken[:count].copy()


def stated_rank(question: Question) -> int | None:
    """The question's own bound, if any, on the rank r: the size of the largest allowed set."""
    quotas = question.quotas or {}
    if question.k is not None or not quotas or quotas.get(OTHERS):
        return question.k
    return min(sum(quotas.values()), LARGEST_COUNT)


class RankCounter:
    """A largest allowed set of the points so far, which counts the rank and fills up an answer.

    It also keeps the cheapest point and one of each group that has a quota, so that errors and
    warnings can say what the input lacks.
    """

    def __init__(self) -> None:
        self.rank = 0
        self.keys = NO_INDICES

    def update(self, held: HeldPoints) -> None:
        """Choose anew among the openings that are held, which include its own."""
        question, order = held.job.question, held.order
        places = fingerprints(held.points.vectors)[held.point[order]]
        kinds = held.kinds.hashes()[order] * bool(question.quotas)
        distinct = best_of_each(np.arange(len(order)), places, kinds)
        if question.budget is not None:
            costs = held.points.costs[held.point[order[distinct]]]
            largest = order[distinct[: most_affordable(costs, question.budget)]]
        else:
            repeats_last = np.append(order[distinct], np.delete(order, distinct))
            most = LARGEST_COUNT if question.k is None else question.k
            largest = held.bases(np.zeros(len(order), np.int64), most, repeats_last)
        self.rank = len(largest)
        self.keys = held.keys[np.concatenate([largest, order[:1], _one_of_each_quota(held)])]


def _one_of_each_quota(held: HeldPoints) -> Ints:
    quotas = held.job.question.quotas or {}
    codes, firsts = np.unique(held.kinds.codes, return_index=True)
    found = {
        key: first
        for code, first in zip(codes.tolist(), firsts.tolist(), strict=True)
        for key in keys_of(held.kinds.values[code])
        if key in quotas
    }
    return np.array(list(found.values()), np.int64)
