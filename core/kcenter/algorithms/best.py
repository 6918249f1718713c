"""The best answer that a source allows: on the points themselves, or refined against them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.algorithms.job import Job
from kcenter.algorithms.passes import Passes
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.intake import Intake
from kcenter.metrics.custom import FunctionMetric, TableMetric
from kcenter.metrics.norms import PRODUCTS_FROM
from kcenter.points import Points
from kcenter.question import LARGEST_COUNT
from kcenter.refine.loop import refine
from kcenter.solver.advice import unclaimed
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import empty_answer
from kcenter.summary.settings import DEFAULT_CELLS, DEFAULT_MAX_K, Settings, centers_asked
from kcenter.summary.sketch import Sketch

#: An input of up to this many points and coordinates is held whole.
_MOST_HELD, _MOST_HELD_COORDINATES = 32_768, 4_000_000
#: A distance function is slow, so its summary is small.
_CELLS_FOR_A_FUNCTION = 256


def best(job: Job) -> Answer:
    """Centers with their exact radius. `cells`, if given, bounds what is held."""
    effort, passes = Effort.for_points(job.question.time_limit), Passes(job)
    coreset, is_whole = first_pass(job, passes)
    if coreset is None:
        return empty_answer(exact=True)
    solver = Solver(coreset, job.question, job.matroid, effort)
    if is_whole:
        solution = solver.solve()
    else:
        with effort.as_a_start():
            solution = solver.solve()
        solution = refine(passes.read, solver, solution).solution
    if job.epsilon and solution.radius > (3 + job.epsilon) * solution.lower_bound:
        solution = replace(solution, warnings=(*solution.warnings, unclaimed(job.epsilon)))
    cells = len(coreset.pivots)
    return solution.answer(coreset.schema, exact=True, points=coreset.count, cells=cells)


def first_pass(job: Job, passes: Passes) -> tuple[Coreset | None, bool]:
    """A coreset of the source, and whether it has every point."""
    intake = Intake(job.metric)
    held: list[Points] = []
    sketch = None
    for points in passes.read(intake):
        dimensions = points.vectors.shape[1]
        if sketch is None and intake.count <= _most_held(job, dimensions):
            held.append(points.take(np.arange(len(points))))
            continue
        sketch = sketch or Sketch(_settings(job, dimensions), intake)
        for piece in [*held, points]:
            sketch.add_points(piece)
        held = []
    if held and passes.schema:
        return Coreset.of_points(job.metric, passes.schema, Points.concatenate(held)), True
    return sketch.coreset() if sketch else None, False


def _most_held(job: Job, dimensions: int) -> int:
    if job.cells is not None:
        return job.cells
    if isinstance(job.metric, TableMetric):
        return LARGEST_COUNT
    if isinstance(job.metric, FunctionMetric):
        return _CELLS_FOR_A_FUNCTION
    return max(min(_MOST_HELD, _MOST_HELD_COORDINATES // dimensions), _cells(job, dimensions))


def _cells(job: Job, dimensions: int) -> int:
    centers, usual = centers_asked(job.question), DEFAULT_CELLS
    if isinstance(job.metric, FunctionMetric):
        usual = _CELLS_FOR_A_FUNCTION
    elif dimensions < PRODUCTS_FROM:
        # With an index, more cells cost the pass little and spare the refinement much.
        usual = int(np.clip(256 * centers, DEFAULT_CELLS, 4 * DEFAULT_CELLS))
    return job.cells or max(usual, 8 * centers)


def _settings(job: Job, dimensions: int) -> Settings:
    max_k = max(job.max_k or DEFAULT_MAX_K, centers_asked(job.question))
    if job.matroid:
        # Each delegate costs tests of independence, so a cell keeps no more than k needs.
        max_k = job.question.k or LARGEST_COUNT
    return Settings.checked(
        job.metric, _cells(job, dimensions), max_k, None, job.question, job.matroid
    )
