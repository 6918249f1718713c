"""k-center with z outliers in one pass, within 4 + ε.

Source: McCutchen and Khuller, "Streaming Algorithms for k-Center Clustering with Outliers and
with Anonymity", as Algorithm 3 of Kale, "Small Space Stream Summary for Matroid Center". The
pivots are centers. If the guess τ is large enough, the remaining centers can serve the free points
within 2τ, so a 2-approximation serves them within 4τ.

A guess holds at most k pivots and (k + 1)·z free points, in any dimension. There are
O(log(1/ε)/ε) guesses: 62 at ε = 0.5. The last step holds a matrix of the free points.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from kcenter.algorithms.steps.finalize import facilities_at
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.kale.guess import GuessSummary
from kcenter.algorithms.steps.kale.stream import ChosenCenters, LadderRun
from kcenter.answer import Answer
from kcenter.arrays import NO_INDICES, Flags, Floats, Ints
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.solver.approximation.bisection import require_time
from kcenter.solver.effort import Effort
from kcenter.solver.highs import cover_rows, minimise
from kcenter.solver.solution import empty_answer

#: The clock is read after so many pairs have been put into the sparse matrix.
_PAIRS_AT_ONCE = 1 << 20


def mk_outliers(job: Job) -> Answer:
    """One pass, and one more for the exact radius unless the source can be read only once."""
    run = LadderRun(job, factor=4, reach=4, delegates=False)
    if not run.summarise():
        return empty_answer(exact=not job.once)
    held, limits = run.held, run.limits

    def finish(summary: GuessSummary, tau: float) -> ChosenCenters | None:
        free, spare = held.places(summary.free), limits.rank - len(summary.pivots)
        weights = held.points.weights[free]
        places = held.targets(free)
        more = cover_within_twice(places, weights, spare, limits.outliers, 2 * tau, job.effort)
        if more is None:
            return None
        solver = run.solver(summary)
        return solver, facilities_at(solver, np.append(summary.pivots, summary.free[more]))

    return run.lowest(finish)


def cover_within_twice(
    points: Targets, weights: Ints, k: int, outliers: int, radius: float, effort: Effort
) -> Ints | None:
    """At most k points within twice `radius` of all but the outliers' weight.

    It is `None` only if no k of them do that within `radius`. It may raise `Undecided`.

    Source: Chakrabarty, Goyal and Krishnaswamy, "The Non-Uniform k-Center Problem". A linear
    program opens k centers in fractions, and says how far each point is covered. In that order,
    each point that is in no cluster yet leads one, of all within twice the radius. No center is
    within the radius of two leaders, so their coverage adds up to at most k, and the k heaviest
    clusters weigh at least as much as the program covers.
    """
    if weights.sum() <= outliers:
        return NO_INDICES
    limit = points.metric.to_gap(np.array([radius]))
    covers = np.empty((len(points), len(points)), bool)
    for part, gaps in points.blocks(points.vectors):
        require_time(effort)
        covers[part] = gaps <= limit
    np.fill_diagonal(covers, True)
    left_out = _whole_solution(covers, weights, k)
    if weights[left_out > 0].sum() > outliers:
        if (fractional := _fractional_solution(covers, weights, k, outliers, effort)) is None:
            return None
        left_out = fractional

    free = np.ones(len(points), bool)
    leaders, cluster_weights = [], []
    for point in np.argsort(left_out, kind="stable").tolist():
        if free[point]:
            distances = points.distances(points.vectors[point : point + 1])[0]
            cluster = free & (covers[point] | (distances <= 2 * radius * (1 + MARGIN)))
            free &= ~cluster
            leaders.append(point)
            cluster_weights.append(weights[cluster].sum())
    return np.array(leaders)[np.argsort(-np.array(cluster_weights), kind="stable")[:k]]


def _whole_solution(covers: Flags, weights: Ints, k: int) -> Floats:
    """What greedy leaves out. Any solution of the program will do, and this often is one."""
    left, gains = np.ones(len(weights), bool), np.einsum("ij,j->i", covers, weights)
    for _ in range(min(k, len(weights))):
        served = np.flatnonzero(left & covers[gains.argmax()])
        left[served] = False
        gains -= np.einsum("ij,j->i", covers[:, served], weights[served])
    return left.astype(float)


def _sparse(covers: Flags, effort: Effort) -> csc_array:
    """Some columns at a time, as SciPy takes seconds over a whole large matrix."""
    step, parts = 1 + _PAIRS_AT_ONCE // len(covers), []
    for start in range(0, len(covers), step):
        require_time(effort)
        parts.append(csc_array(covers[:, start : start + step], dtype=float))
    return hstack(parts, format="csc")


def _fractional_solution(
    covers: Flags, weights: Ints, k: int, outliers: int, effort: Effort
) -> Floats | None:
    """How far each point is left out, if the program has a solution."""
    size = len(weights)
    matrix, bounds = cover_rows(_sparse(covers, effort), weights, outliers)
    opened = np.append(np.ones(size), np.zeros(size))
    program = vstack([matrix, csc_array(opened[None])]), np.append(bounds, k)
    outcome = minimise(np.zeros(2 * size), *program, 0, effort)
    if not outcome.settled:
        require_time(effort)
    if outcome.infeasible:
        return None
    # Should the solver give up, any order gives centers, and their certificate judges them.
    left_out = np.zeros(size) if outcome.values is None else outcome.values[size:]
    return left_out * (weights <= outliers)
