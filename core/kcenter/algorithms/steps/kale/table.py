"""The points in memory, once for all guesses, and the choice of delegates among them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from kcenter.algorithms.steps.job import Job
from kcenter.arrays import NO_INDICES, Flags, Floats, Ints
from kcenter.constraints.counters import Counters
from kcenter.jit import kernel
from kcenter.metrics.targets import Targets
from kcenter.points.labels import SLOTS
from kcenter.points.points import Points
from kcenter.solver.approximation.bisection import require_time


class Table:
    """Points in input order, among which `fresh` is the block in hand.

    Quotas on tags are a matroid on openings, as opening a point twice gains nothing.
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
        # Neighbouring guesses put the same questions to a matroid.
        self._spans = lru_cache(1 << 14)(self._ask_matroid)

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
                start, size = start + size, min(2 * size, 1024)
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
