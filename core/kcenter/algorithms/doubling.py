"""One pass with outliers, from Ceccarello, Pietracaprina and Pucci, "Improved MapReduce and
Streaming Algorithms for k-Center Clustering (with Outliers)", section 4.

The weighted doubling algorithm keeps at most τ cells, none wider than 8φ, where φ is a lower bound
on the best radius for τ centers. OutliersCluster then chooses among them. The factor is 3 + ε once
τ, which is `cells`, is large enough for the data's dimension.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.finalize import make_answer, measure
from kcenter.algorithms.steps.job import Job, Passes
from kcenter.algorithms.steps.outliers_cluster import cells_for, outliers_cluster
from kcenter.answer import Answer
from kcenter.arrays import Floats, Ints
from kcenter.diversity.objectives import smallest_distance
from kcenter.metrics.targets import Targets
from kcenter.points.labels import UNLABELLED, Labels
from kcenter.points.points import Points
from kcenter.solver.solution import empty_answer
from kcenter.summary.cells import CellArrays
from kcenter.summary.delegates import NoDelegates
from kcenter.summary.guess import SMALLEST_SCALE, Guess
from kcenter.summary.reserve import Reserve
from kcenter.summary.sketch import Sketch


class _DoublingSketch(Sketch):
    """A sketch with one guess, whose scale is the paper's 8φ."""

    def new_guess(self, scale: float, capacity: int) -> Guess:
        return Guess(self.settings.metric, NoDelegates, scale, capacity)

    def _guess_count(self, dimensions: int) -> int:
        return 1

    def _raise_scale(self, place: int, refused: Floats) -> None:
        guess = self.guesses[place]
        if guess.scale:
            guess.rescale(2 * guess.scale)
        else:
            # φ starts at half the least distance among the first τ + 1 points.
            first = Targets(guess.metric, np.vstack([guess.vectors, refused]))
            guess.rescale(max(4 * smallest_distance(first), SMALLEST_SCALE))

    def _as_cells(self, points: Points) -> tuple[CellArrays, Ints]:
        # Only k limits the centers, so labels must not divide the reserve's few places.
        return super()._as_cells(replace(points, labels=Labels(0 * points.rows, [UNLABELLED])))


def doubling(job: Job) -> Answer:
    """k centers that leave out at most the outliers."""
    sketch = _DoublingSketch(job.settings_for_question(cells_for(job)))
    passes, stored = Passes(job), 0
    # Its centers are pivots, so k points in reserve are enough to fill an answer.
    sketch.reserve = Reserve(per_kind=job.question.k or 1, total=job.question.k or 1)
    for points in passes.read(sketch.intake):
        sketch.add_points(points)
        stored = max(stored, len(sketch.stored_points()))
    if (coreset := sketch.coreset()) is None:
        return empty_answer(exact=True)
    solution = outliers_cluster(job, coreset)
    measurement = None if job.once else measure(job, solution, passes.read())
    return make_answer(solution, measurement, coreset, stored=stored, claim=(3, job.accuracy))
