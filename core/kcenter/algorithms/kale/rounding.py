"""The 2-approximation for k-center with outliers, by rounding a linear program.

Source: Chakrabarty, Goyal and Krishnaswamy, "The Non-Uniform k-Center Problem". The program opens
k centers in fractions, and says how far each point is covered at a radius. The best covered
points lead, and adopt all within twice the radius. No center is within the radius of two
leaders, so their coverage adds up to at most k, and the k heaviest families weigh at least as
much as the program covers.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, vstack

from kcenter.arrays import NO_INDICES, Flags, Floats, Ints
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.solver.highs import minimise
from kcenter.solver.programs import cover_rows


def cover_within_twice(
    points: Targets, weights: Ints, k: int, outliers: int, radius: float
) -> Ints | None:
    """At most k points within twice `radius` of all but the outliers' weight.

    `None` only if no k of them do that within `radius`.
    """
    if weights.sum() <= outliers:
        return NO_INDICES
    limit = points.metric.to_gap(np.array([radius]))
    covers = np.concatenate([gaps <= limit for _, gaps in points.blocks(points.vectors)])
    np.fill_diagonal(covers, True)
    left_out = _whole_solution(covers, weights, k)
    if weights[left_out > 0].sum() > outliers:
        if (fractional := _fractional_solution(covers, weights, k, outliers)) is None:
            return None
        left_out = fractional

    free = np.ones(len(points), bool)
    leaders, adopted = [], []
    for point in np.argsort(left_out, kind="stable").tolist():
        if free[point]:
            distances = points.distances(points.vectors[point : point + 1])[0]
            family = free & (covers[point] | (distances <= 2 * radius * (1 + MARGIN)))
            free &= ~family
            leaders.append(point)
            adopted.append(weights[family].sum())
    return np.array(leaders)[np.argsort(-np.array(adopted), kind="stable")[:k]]


def _whole_solution(covers: Flags, weights: Ints, k: int) -> Floats:
    """What greedy leaves out. Any solution of the program will do, and this often is one."""
    left, gains = np.ones(len(weights), bool), np.einsum("ij,j->i", covers, weights)
    for _ in range(min(k, len(weights))):
        served = np.flatnonzero(left & covers[gains.argmax()])
        left[served] = False
        gains -= np.einsum("ij,j->i", covers[:, served], weights[served])
    return left.astype(float)


def _fractional_solution(covers: Flags, weights: Ints, k: int, outliers: int) -> Floats | None:
    """How far each point is left out, if the program has a solution."""
    size = len(weights)
    matrix, bounds = cover_rows(csc_array(covers, dtype=float), weights, outliers)
    opened = np.append(np.ones(size), np.zeros(size))
    program = vstack([matrix, csc_array(opened[None])]), np.append(bounds, k)
    outcome = minimise(np.zeros(2 * size), *program, 0)
    if outcome.infeasible:
        return None
    # Should the solver give up, any order gives centers, and their certificate judges them.
    left_out = np.zeros(size) if outcome.values is None else outcome.values[size:]
    return left_out * (weights <= outliers)
