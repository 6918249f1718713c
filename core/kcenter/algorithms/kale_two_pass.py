"""Matroid and knapsack center in two passes, within 3 + ε.

Source: Kale, "Small Space Stream Summary for Matroid Center", Algorithm 2. For a guess τ, the
first pass finds pivots more than 2τ apart (the paper's "at least 2τ" would let their balls meet),
and the second finds delegates within τ of each. Matroid intersection then opens one delegate of
every pivot, or proves that the optimum exceeds τ.

The paper is told the aspect ratio Δ. Here the first pass is stream-strapped, and shows which
guesses the second needs: O(log(Δ)/ε) of them, 17 for each factor of 10 at ε = 0.5. A guess holds r
pivots and r delegates for each (one under a budget), where r is the rank, in any dimension.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.kale.guess import GuessUpdate
from kcenter.algorithms.steps.kale.held_points import HeldPoints
from kcenter.algorithms.steps.kale.ladder import GuessRange, first_success
from kcenter.algorithms.steps.kale.stream import ChosenCenters, LadderRun, blocks
from kcenter.answer import Answer
from kcenter.points.points import Points
from kcenter.solver.approximation.ball_matching import serve_every
from kcenter.solver.approximation.bisection import Undecided
from kcenter.solver.solution import empty_answer
from kcenter.solver.start import first_centers


def kale_two_pass(job: Job) -> Answer:
    """Two passes, and one more for the exact radius."""
    run = LadderRun(job, factor=3, reach=2, delegates=False)
    if not run.summarise():
        return empty_answer(exact=True)
    # Limits that no center meets are refused before the second pass.
    solver = run.solver(run.ladder.ranges[0].summary)
    first_centers(solver.instance, solver.coreset)
    try:
        ranges = _with_delegates(run, _guesses(run))
    except Undecided:
        return run.answer(None, run.ladder.failed)

    def intersect(place: int) -> ChosenCenters | None:
        summary = ranges[min(place, len(ranges) - 1)].summary
        solver = run.solver(summary)
        cell = solver.coreset.opening_cell[solver.instance.opening]
        balls = [np.flatnonzero(cell == one) for one in range(len(summary.pivots))]
        chosen = serve_every(solver.instance, balls, job.effort)
        return None if chosen is None else (solver, chosen)

    found, below = first_success(intersect, -1)
    return run.answer(found, ranges[below + 1].low - 1)


def _guesses(run: LadderRun) -> list[GuessRange]:
    """The pivots of each guess, up to one that has every point within τ of a single pivot."""
    ladder, ranges = run.ladder, []
    for guesses in ladder.upward(run.held, run.limits):
        ranges += ladder.split(guesses, run.held, run.limits, GuessUpdate.read)
        radii = ranges[-1].summary.radii
        if len(radii) == 1 and 2 * radii[0] <= ladder.tau(guesses.high):
            break
    return ranges


def _with_delegates(run: LadderRun, ranges: list[GuessRange]) -> list[GuessRange]:
    """The second pass."""
    limits, kept = replace(run.limits, delegates=run.delegates), run.held.points
    for block in blocks(run.passes.read()):
        points = Points.concatenate([kept, block]).distinct()
        held = HeldPoints(run.job, points, np.searchsorted(points.rows, block.rows))
        ranges = [
            part
            for guesses in ranges
            for part in run.ladder.split(guesses, held, limits, GuessUpdate.reread)
        ]
        kept = run.keep(points, [*ranges, run.ladder.ranges[0]])
    run.held = HeldPoints(run.job, kept)
    return ranges
