"""The passes of a ladder over a source, and the answer from one of its guesses.

The paper must know the rank r in advance. `k` or quotas state it. Under a budget, a quota for
`*` or a matroid alone, it is counted along the way, and the guesses assume the larger of `max_k`
and twice the count so far. If a guess failed under an assumption that proves too small, the pass
is made again; when the source cannot be read again, that failure proves nothing.

Past the time limit the guesses stop. The rest of the pass goes into a few coarse cells, so that
every point is counted, and the guesses that had failed by then still give a lower bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.finalize import completed, make_answer, measure, solver_for
from kcenter.algorithms.steps.job import Job, Passes
from kcenter.algorithms.steps.kale.guess import GuessLimits, GuessSummary, coarsened
from kcenter.algorithms.steps.kale.held_points import HeldPoints, RankCounter, stated_rank
from kcenter.algorithms.steps.kale.ladder import GuessLadder, GuessRange
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.labels import SLOTS
from kcenter.points.points import Points, in_blocks
from kcenter.solver.approximation.bisection import Undecided
from kcenter.solver.pipeline import Solver
from kcenter.solver.start import first_centers

#: The guesses read this many points at a time, so an answer does not depend on the batches.
BLOCK = 8192
#: Stands in for `max_k`, whose usual default would let a guess hold 257·z free points.
_ASSUMED_RANK = 64
#: Past the time limit there are this many cells, which cost a block about as much as one guess.
_LATE_CELLS = 128

#: The question on a summary, and the facilities that were chosen there.
ChosenCenters = tuple[Solver, Ints]


class LadderRun:
    """One job's passes: its ladder of guesses, and the points that they hold."""

    #: After a pass: the points held, with no block in hand.
    held: HeldPoints
    limits: GuessLimits
    ladder: GuessLadder

    def __init__(self, job: Job, *, factor: int, reach: int, delegates: bool) -> None:
        self.job, self.factor, self.passes = job, factor, Passes(job)
        self._reach, self._has_delegates = reach, delegates
        self._rank_counter = RankCounter()
        self._stored = 0
        self._is_late = False

    @property
    def delegates(self) -> int:
        """How many delegates a cell can need."""
        return self._rank_counter.rank if self.job.question.budget is None else 1

    def summarise(self, check: Callable[[GuessLimits, HeldPoints], None] | None = None) -> bool:
        """The first pass, with `check` before each block. Returns whether there are points."""
        self._first_pass(stated_rank(self.job.question), check)
        if self._assumed_too_few and not self.job.once and self.job.effort.in_time():
            self._first_pass(self._rank_counter.rank, check)
        return self.passes.schema is not None

    def _first_pass(
        self, rank: int | None, check: Callable[[GuessLimits, HeldPoints], None] | None
    ) -> None:
        job = self.job
        self.ladder = GuessLadder(self.factor, job.accuracy, self._reach)
        self._rank_counter = RankCounter()
        kept: list[Points] = []
        for block in blocks(self.passes.read()):
            points = Points.concatenate([*kept, block])
            held = HeldPoints(job, points, np.arange(len(points) - len(block), len(points)))
            self._rank_counter.update(held)
            assumed = max(job.max_k or _ASSUMED_RANK, 2 * self._rank_counter.rank)
            self.limits = GuessLimits(
                rank=assumed if rank is None else max(rank, 1),
                outliers=int(job.question.outlier_weight),
                reach=self._reach,
                delegates=self.delegates if self._has_delegates else 0,
            )
            if check:
                check(self.limits, held)
            self._read(held)
            kept = [self.keep(points, self.ladder.ranges)]
        if kept:
            self.held = HeldPoints(job, kept[0])

    def _read(self, held: HeldPoints) -> None:
        ladder = self.ladder
        if not self._is_late:
            try:
                ladder.read(held, self.limits)
            except Undecided:
                self._is_late = True
        if self._is_late:
            summary = coarsened(held, ladder.ranges[0].summary, _LATE_CELLS)
            ladder.ranges = [replace(ladder.ranges[0], summary=summary)]

    def lowest(self, attempt: Callable[[GuessSummary, float], ChosenCenters | None]) -> Answer:
        """After the pass: the answer that `attempt` makes of the lowest guess that it can."""
        if self._is_late:
            return self.answer(None, self.ladder.failed)
        return self.answer(*self.ladder.lowest(self.held, self.limits, attempt))

    @property
    def _assumed_too_few(self) -> bool:
        return self.ladder.assumed < self._rank_counter.rank

    def keep(self, points: Points, ranges: Iterable[GuessRange]) -> Points:
        """Those of some points, in input order, that these guesses or the rank counter hold."""
        rows = [self._rank_counter.keys // SLOTS, *(each.summary.rows for each in ranges)]
        is_kept = np.zeros(len(points), bool)
        is_kept[np.searchsorted(points.rows, np.concatenate(rows))] = True
        self._stored = max(self._stored, int(is_kept.sum()))
        return points.take(np.flatnonzero(is_kept))

    def solver(self, summary: GuessSummary) -> Solver:
        """The question on a summary. Each free point is a cell, after those of the pivots."""
        held = self.held
        assert self.passes.schema
        pivots = held.places(np.append(summary.pivots, summary.free))
        delegates = held.openings(summary.delegates)
        others = np.append(
            np.flatnonzero(np.isin(held.point, pivots)), held.openings(self._rank_counter.keys)
        )
        openings = np.append(delegates, others := np.setdiff1d(others, delegates))
        coreset = Coreset(
            metric=self.job.metric,
            schema=self.passes.schema,
            count=self.passes.points,
            points=held.points,
            pivots=pivots,
            weights=np.append(summary.weights, held.points.weights[held.places(summary.free)]),
            radii=np.append(summary.radii, np.zeros(len(summary.free))),
            floors=np.full(len(pivots), np.inf),
            opening_point=held.point[openings],
            opening_slot=held.slot[openings],
            opening_cell=np.append(summary.cells, np.full(len(others), -1)),
            depth=LARGEST_COUNT,
        )
        return solver_for(self.job, coreset)

    def answer(self, found: ChosenCenters | None, failed: int) -> Answer:
        """The answer with these centers, given the highest guess that failed.

        If time ran out before any were found, farthest-first opens them on the lowest guess.
        """
        solver = found[0] if found else self.solver(self.ladder.ranges[0].summary)
        chosen = found[1] if found else first_centers(solver.instance, solver.coreset)
        job, ladder, coreset = self.job, self.ladder, solver.coreset
        unproved = self._assumed_too_few and failed == ladder.failed
        solution = completed(solver, chosen, 0.0 if unproved else ladder.proved_by(failed))
        measurement = None if job.once else measure(job, solution, self.passes.read())
        claim = self.factor, job.accuracy
        return make_answer(solution, measurement, coreset, stored=self._stored, claim=claim)


def blocks(pieces: Iterable[Points]) -> Iterator[Points]:
    """Copies of the same points, `BLOCK` at a time."""
    return in_blocks(pieces, lambda _: BLOCK)
