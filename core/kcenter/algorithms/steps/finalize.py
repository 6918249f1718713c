"""What the papers' algorithms share: they choose centers, and this makes the usual answer of them.

No polish runs. Where a paper leaves centers unused, farthest-first opens the rest, as every answer
has as many centers as the limits allow.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.passes import Passes
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.points.points import Points, Schema
from kcenter.refine.measure import Measure, Measurement
from kcenter.solver.advice import unclaimed
from kcenter.solver.completion import complete, extend
from kcenter.solver.lower_bound.packing import packing_bound
from kcenter.solver.pipeline import Solver, fixed_vectors
from kcenter.solver.solution import Solution


def hold_all(job: Job) -> Coreset | None:
    """Every point, in one pass; `None` if there are none."""
    passes = Passes(job)
    held = [points.copy() for points in passes.read()]
    if passes.schema is None:
        return None
    return Coreset.of_points(job.metric, passes.schema, Points.concatenate(held))


def solver_for(job: Job, coreset: Coreset) -> Solver:
    """The job's question on a coreset. Only its instance and its bounds are used."""
    return Solver(coreset, job.question, job.matroid, job.effort)


def with_pivots_as_centers(coreset: Coreset) -> Coreset:
    """For `k` alone on eligible points: facility i is the pivot of cell i."""
    spare = np.setdiff1d(coreset.opening_point, coreset.pivots)
    point = np.append(coreset.pivots, spare)
    cell = np.append(np.arange(len(coreset.pivots)), np.full(len(spare), -1))
    return replace(coreset, opening_point=point, opening_slot=0 * point, opening_cell=cell)


def facilities_at(solver: Solver, rows: Ints) -> Ints:
    """For `k` alone: a facility for each of these points, though with tags a point is several."""
    known, first = np.unique(solver.instance.rules.facilities.rows, return_index=True)
    return first[np.isin(known, rows)]


def settle(solver: Solver, chosen: Ints, lower_bound: float) -> Solution:
    """These facilities, filled up, with the better of `lower_bound` and the packing bound."""
    packing = packing_bound(solver.instance, solver.coreset, solver.effort)
    solver.lower = max(solver.lower, packing, lower_bound * (1 - MARGIN))
    if solver.effort.cut_short:
        # The search may have ended before it spent a budget, which `complete` leaves as it is.
        chosen = extend(solver.instance, chosen, solver.effort)
    return solver.solution(complete(solver.instance, chosen, solver.effort))


def certify(solver: Solver, chosen: Ints, lower_bound: float, factor: float) -> Solution:
    """`settle`, and if that does not prove the factor, client weights for a better lower bound.

    The coreset must have a delegate of every kind in every cell, or mark the cell as truncated.
    """
    solution = settle(solver, chosen, lower_bound)
    if solution.radius > factor * solution.lower_bound and solver.effort.in_time():
        solver.raise_lower(complete(solver.instance, chosen, solver.effort))
    return replace(solution, lower_bound=solver.lower)


def new_measure(job: Job, solution: Solution) -> Measure:
    """A count of the true radius of a solution, which has seen no point yet."""
    fixed = fixed_vectors(job.question, job.metric, solution.centers.coords.shape[1])
    return Measure(job.metric, solution.centers.vectors, fixed, job.question.outlier_weight)


def measured(job: Job, solution: Solution, pieces: Iterable[Points]) -> Measurement:
    """The true radius over `pieces`, which are the whole input."""
    measure = new_measure(job, solution)
    for points in pieces:
        measure.see(points)
    return measure.result()


def measured_on_held(
    job: Job,
    solution: Solution,
    whole: Coreset,
    cells: int,
    claim: tuple[float, float] | None = None,
) -> Answer:
    """The answer of an algorithm that holds every point."""
    sizes = {"points": whole.count, "cells": cells, "stored": whole.count}
    measurement = measured(job, solution, [whole.points])
    return as_answer(solution, measurement, whole.schema, **sizes, claim=claim)


def as_answer(
    solution: Solution,
    measurement: Measurement | None,
    schema: Schema,
    *,
    points: int,
    cells: int,
    stored: int | None = None,
    claim: tuple[float, float] | None = None,
) -> Answer:
    """Without a measurement, the radius is the solution's own bound.

    With `claim`, a factor and ε, the answer warns unless its certificate proves their sum.
    """
    if measurement:
        solution = replace(solution, radius=measurement.radius, sizes=measurement.sizes)
    if claim and solution.radius > sum(claim) * solution.lower_bound * (1 + 10 * MARGIN):
        solution = replace(solution, warnings=(*solution.warnings, unclaimed(claim[1], claim[0])))
    answer = solution.answer(schema, exact=bool(measurement), points=points, cells=cells)
    return replace(answer, stored=stored, outliers=measurement.listed() if measurement else None)
