"""One pass with outliers, from Ceccarello, Pietracaprina and Pucci, "Improved MapReduce and
Streaming Algorithms for k-Center Clustering (with Outliers)", section 4.

The weighted doubling algorithm keeps at most τ cells, none wider than 8φ, where φ is a lower bound
on the best radius for τ centers. OutliersCluster then chooses among them. The factor is 3 + ε once
τ, which is `cells`, is large enough for the data's dimension.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.finalize import as_answer, measured
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.outliers_cluster import cells_for, outliers_cluster
from kcenter.algorithms.steps.passes import Passes
from kcenter.answer import Answer
from kcenter.arrays import Floats, Ints
from kcenter.metrics.targets import Targets
from kcenter.points.labels import UNLABELLED, Labels
from kcenter.points.points import Points
from kcenter.solver.solution import empty_answer
from kcenter.summary.cells import Cells
from kcenter.summary.delegates import NoDelegates
from kcenter.summary.guess import Guess
from kcenter.summary.reserve import Reserve
from kcenter.summary.scaling import SMALLEST_SCALE
from kcenter.summary.sketch import Sketch


class _Doubling(Sketch):
    """One guess, whose scale is the paper's 8φ."""

    def new_guess(self, scale: float, capacity: int) -> Guess:
        return Guess(self.settings.metric, NoDelegates, scale, capacity)

    def _guesses_for(self, dimensions: int) -> int:
        return 1

    def _jump(self, place: int, newcomer: Floats) -> None:
        guess = self.guesses[place]
        if guess.scale:
            guess.rescale(2 * guess.scale)
        else:
            # φ starts at half the least distance among the first τ + 1 points.
            first = Targets(guess.metric, np.vstack([guess.vectors, newcomer]))
            guess.rescale(max(4 * _least_distance(first), SMALLEST_SCALE))

    def _arrive(self, points: Points) -> tuple[Cells, Ints]:
        # Only k limits the centers, so labels must not divide the reserve's few places.
        return super()._arrive(replace(points, labels=Labels(0 * points.rows, [UNLABELLED])))


def _least_distance(points: Targets) -> float:
    least = np.inf
    for part, gaps in points.blocks(points.vectors):
        np.fill_diagonal(gaps[:, part], np.inf)
        least = min(least, gaps.min())
    return float(points.metric.to_distance(np.array([least]))[0])


def doubling(job: Job) -> Answer:
    """k centers that leave out at most the outliers."""
    sketch, passes, stored = _Doubling(job.for_this_question(cells_for(job))), Passes(job), 0
    # Its centers are pivots, so k points in reserve are enough to fill an answer.
    sketch.reserve = Reserve(job.question.k or 1, job.question.k or 1)
    for points in passes.read(sketch.intake):
        sketch.add_points(points)
        stored = max(stored, len(sketch.kept()))
    if (coreset := sketch.coreset()) is None:
        return empty_answer(exact=True)
    solution = outliers_cluster(job, coreset)
    measurement = None if job.once else measured(job, solution, passes.read())
    sizes = {"points": coreset.count, "cells": len(coreset.pivots), "stored": stored}
    return as_answer(solution, measurement, coreset.schema, **sizes, claim=(3, job.accuracy))
