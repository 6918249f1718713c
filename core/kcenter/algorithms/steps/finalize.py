"""From the centers that a paper's algorithm chose to the usual answer, with its certificate.

No local search runs. Where a paper leaves centers unused, farthest-first opens the rest, as every
answer has as many centers as the limits allow.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.job import Job, Passes
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.points.intake import Intake
from kcenter.points.points import Points
from kcenter.refine.measure import Measurement, RadiusMeter
from kcenter.sites import with_sites
from kcenter.solver.completion import complete, extend
from kcenter.solver.lower_bound.packing import packing_bound
from kcenter.solver.pipeline import Solver, fixed_vectors
from kcenter.solver.solution import Solution, unclaimed
from kcenter.summary.sketch import Sketch


def read_whole(job: Job) -> Coreset | None:
    """Every point as a cell of its own, from one pass; `None` if there are none."""
    passes = Passes(job)
    held = [points.copy() for points in passes.read()]
    if passes.schema is None:
        return None
    return Coreset.of_points(job.metric, passes.schema, Points.concatenate(held))


def hold_or_summarise(
    job: Job, passes: Passes, most_held: Callable[[int], int], cells: Callable[[int], int]
) -> tuple[Coreset | None, bool]:
    """A coreset from one pass, and whether it has every point. Both sizes go by the dimensions."""
    intake = Intake(job.metric)
    held: list[Points] = []
    sketch = None
    for points in passes.read(intake):
        dimensions = points.vectors.shape[1]
        if sketch is None and intake.count <= most_held(dimensions):
            held.append(points.copy())
            continue
        sketch = sketch or Sketch(job.settings_for_question(cells(dimensions)), intake)
        for piece in [*held, points]:
            sketch.add_points(piece)
        held = []
    if held and passes.schema:
        return Coreset.of_points(job.metric, passes.schema, Points.concatenate(held)), True
    return sketch.coreset() if sketch else None, False


def solver_for(job: Job, coreset: Coreset) -> Solver:
    """The job's question on a coreset."""
    return Solver(with_sites(coreset, job.sites), job.question, job.matroid, job.effort)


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


def completed(solver: Solver, chosen: Ints, lower_bound: float) -> Solution:
    """A solution with these facilities and as many more as fit, and the better lower bound."""
    packing = packing_bound(solver.instance, solver.coreset, solver.effort)
    solver.lower = max(solver.lower, packing, lower_bound * (1 - MARGIN))
    if solver.effort.cut_short:
        # The search may have ended before it spent a budget, which `complete` leaves as it is.
        chosen = extend(solver.instance, chosen, solver.effort)
    return solver.solution(complete(solver.instance, chosen, solver.effort))


def certify(solver: Solver, chosen: Ints, lower_bound: float, factor: float) -> Solution:
    """`completed`, with a better lower bound from client weights if the factor is not proved.

    The coreset must have a delegate of every kind in every cell, or mark the cell as truncated.
    """
    solution = completed(solver, chosen, lower_bound)
    if solution.radius > factor * solution.lower_bound and solver.effort.in_time():
        solver.raise_lower(complete(solver.instance, chosen, solver.effort))
    return replace(solution, lower_bound=solver.lower)


def meter_for(job: Job, solution: Solution) -> RadiusMeter:
    """A meter for the true radius of a solution, which has seen no point yet."""
    fixed = fixed_vectors(job.question, job.metric, solution.centers.coords.shape[1])
    return RadiusMeter(job.metric, solution.centers.vectors, fixed, job.question.outlier_weight)


def measure(job: Job, solution: Solution, pieces: Iterable[Points]) -> Measurement:
    """The true radius over `pieces`, which are the whole input."""
    meter = meter_for(job, solution)
    for points in pieces:
        meter.add(points)
    return meter.result()


def exact_answer(
    job: Job,
    solution: Solution,
    whole: Coreset,
    cells: int,
    claim: tuple[float, float] | None = None,
) -> Answer:
    """The answer of an algorithm that holds every point."""
    measurement = measure(job, solution, [whole.points])
    return make_answer(solution, measurement, whole, cells=cells, stored=whole.count, claim=claim)


def make_answer(
    solution: Solution,
    measurement: Measurement | None,
    coreset: Coreset,
    *,
    cells: int | None = None,
    stored: int | None = None,
    claim: tuple[float, float] | None = None,
) -> Answer:
    """The answer for a solution on a coreset. Without a measurement, its radius is a bound.

    With `claim`, a factor and ε, the answer warns unless its certificate proves their sum.
    """
    if measurement:
        solution = replace(solution, radius=measurement.radius, sizes=measurement.sizes)
    if claim and solution.radius > sum(claim) * solution.lower_bound * (1 + 10 * MARGIN):
        solution = replace(solution, warnings=(*solution.warnings, unclaimed(claim[1], claim[0])))
    exact, cells = bool(measurement), cells or len(coreset.pivots)
    answer = solution.answer(exact=exact, points=coreset.count, cells=cells)
    return replace(answer, stored=stored, outliers=measurement.listed() if measurement else None)
