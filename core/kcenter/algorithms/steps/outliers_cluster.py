"""OutliersCluster, from Ceccarello, Pietracaprina and Pucci, "Improved MapReduce and Streaming
Algorithms for k-Center Clustering (with Outliers)".

For a radius r it opens, k times, the pivot with the most uncovered weight within (1 + 2ε̂)r, and
covers what is within (3 + 4ε̂)r. On cells no wider than ε̂ times the optimum, the result is within
3 + 5ε̂ of it. The paper tries only distances between pivots, which need not include the optimum,
so this bisects all radii, and takes ε̂ = ε/6 to pay for the last gap.
"""

from __future__ import annotations

import numpy as np

from kcenter.algorithms.steps.finalize import certify, completed, solver_for, with_pivots_as_centers
from kcenter.algorithms.steps.job import Job
from kcenter.arrays import Floats, Ints
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.solver.approximation.bisection import Undecided, bisect_numbers, distance_matrix
from kcenter.solver.solution import Solution

#: It holds the distances of all pairs of cells.
MOST_CELLS = 8192
#: It gets at least so many, and more if k + z is large.
_USUAL_CELLS = 2048


def slack_for(job: Job) -> float:
    """The paper's ε̂."""
    return job.accuracy / 6


def cells_for(job: Job) -> int:
    """How many cells the coreset for OutliersCluster gets."""
    if job.cells is not None and job.cells > MOST_CELLS:
        raise InputError(f"With {job.algorithm} and outliers, cells may be at most {MOST_CELLS}.")
    wanted = 2 * ((job.question.k or 0) + job.question.outlier_weight)
    return job.cells or int(np.clip(wanted, _USUAL_CELLS, MOST_CELLS))


def outliers_cluster(job: Job, coreset: Coreset) -> Solution:
    """k of the pivots, for the least radius at which few enough points stay uncovered."""
    solver, slack = solver_for(job, with_pivots_as_centers(coreset)), slack_for(job)
    places, outliers = solver.instance.clients.places, solver.limits.outliers
    try:
        distances = distance_matrix(places, places.vectors, solver.effort)
    except Undecided:
        return completed(solver, np.zeros(1, np.int64), 0.0)
    np.fill_diagonal(distances, 0)

    def attempt(radius: float) -> Ints | None:
        near, far = (1 + 2 * slack) * radius, (3 + 4 * slack) * radius
        chosen, left = _greedy(distances, coreset.weights, int(solver.limits.wanted), near, far)
        return chosen if left <= outliers else None

    def is_close(_: Ints, failed: float, succeeded: float) -> bool:
        return succeeded <= failed * (1 + slack / 10)

    chosen, failed = bisect_numbers(attempt, 2 * float(distances.max()), is_close, solver.effort)
    # The proof that an attempt succeeds needs its two radii to exceed the optimum by these margins.
    width = float(coreset.radii.max())
    lower = min((1 + 2 * slack) * failed - 2 * width, (1 + slack) * failed - width)
    return certify(solver, np.zeros(1, np.int64) if chosen is None else chosen, lower, factor=3)


def _greedy(distances: Floats, weights: Ints, k: int, near: float, far: float) -> tuple[Ints, int]:
    """The centers, and the weight that they leave uncovered."""
    is_near, left = distances <= near, weights.copy()
    gains = np.einsum("ij,i->j", is_near, left)
    chosen: list[int] = []
    while len(chosen) < k and left.any():
        chosen.append(int(gains.argmax()))
        covered = np.flatnonzero((distances[chosen[-1]] <= far) & (left > 0))
        gains -= np.einsum("ij,i->j", is_near[covered], left[covered])
        left[covered] = 0
    return np.array(chosen, np.int64), int(left.sum())
