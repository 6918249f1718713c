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
from kcenter.algorithms.steps.kale.guess import Step
from kcenter.algorithms.steps.kale.ladder import Band, first_success
from kcenter.algorithms.steps.kale.stream import Centers, Stream, blocks
from kcenter.algorithms.steps.kale.table import Table
from kcenter.answer import Answer
from kcenter.points.points import Points
from kcenter.solver.approximation.ball_matching import serve_every
from kcenter.solver.approximation.bisection import Undecided
from kcenter.solver.feasibility import first_centers
from kcenter.solver.solution import empty_answer


def kale_two_pass(job: Job) -> Answer:
    """Two passes, and one more for the exact radius."""
    stream = Stream(job, factor=3, reach=2, delegates=False)
    if not stream.summarise():
        return empty_answer(exact=True)
    # Limits that no center meets are refused before the second pass.
    solver = stream.solver(stream.ladder.bands[0].summary)
    first_centers(solver.instance, solver.coreset)
    try:
        bands = _with_delegates(stream, _guesses(stream))
    except Undecided:
        return stream.answer(None, stream.ladder.failed)

    def intersect(place: int) -> Centers | None:
        summary = bands[min(place, len(bands) - 1)].summary
        solver = stream.solver(summary)
        cell = solver.coreset.opening_cell[solver.instance.opening]
        balls = [np.flatnonzero(cell == one) for one in range(len(summary.pivots))]
        chosen = serve_every(solver.instance, balls, job.effort)
        return None if chosen is None else (solver, chosen)

    found, below = first_success(intersect, -1)
    return stream.answer(found, bands[below + 1].low - 1)


def _guesses(stream: Stream) -> list[Band]:
    """The pivots of each guess, up to one that has every point within τ of a single pivot."""
    ladder, bands = stream.ladder, []
    for band in ladder.upward(stream.table, stream.shape):
        bands += ladder.split(band, stream.table, stream.shape, Step.read)
        radii = bands[-1].summary.radii
        if len(radii) == 1 and 2 * radii[0] <= ladder.tau(band.high):
            break
    return bands


def _with_delegates(stream: Stream, bands: list[Band]) -> list[Band]:
    """The second pass."""
    shape, held = replace(stream.shape, delegates=stream.delegates), stream.table.points
    for block in blocks(stream.passes.read()):
        points = Points.concatenate([held, block]).distinct()
        table = Table(stream.job, points, np.searchsorted(points.rows, block.rows))
        bands = [
            part for band in bands for part in stream.ladder.split(band, table, shape, Step.reread)
        ]
        held = stream.keep(points, [*bands, stream.ladder.bands[0]])
    stream.table = Table(stream.job, held)
    return bands
