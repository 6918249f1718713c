"""The best answer that a source allows: on the points themselves, or refined against them."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from kcenter.algorithms.job import Job
from kcenter.algorithms.passes import Passes
from kcenter.algorithms.published import as_answer, measured
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.intake import Intake
from kcenter.metrics.custom import FunctionMetric, TableMetric
from kcenter.metrics.norms import PRODUCTS_FROM
from kcenter.points import Points
from kcenter.question import LARGEST_COUNT
from kcenter.refine.loop import Refined, refine
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import Solution, empty_answer
from kcenter.summary.settings import DEFAULT_CELLS, centers_asked
from kcenter.summary.sketch import Sketch

#: An input of up to this many points and coordinates is held whole.
_MOST_HELD, _MOST_HELD_COORDINATES = 32_768, 4_000_000
#: A distance function is slow, so its summary is small.
_CELLS_FOR_A_FUNCTION = 256


@dataclass(frozen=True)
class Exact:
    """A solution that was measured against every point, and how it came about."""

    coreset: Coreset
    refined: Refined
    #: The first solution's radius on the coreset.
    first_radius: float

    def answer(self, epsilon: float | None) -> Answer:
        """The answer, with a warning if it is not certified to be within 3 + `epsilon`."""
        coreset, found = self.coreset, self.refined
        sizes = {"points": coreset.count, "cells": len(coreset.pivots)}
        claim = (3, epsilon) if epsilon else None
        return as_answer(found.solution, found.measurement, coreset.schema, **sizes, claim=claim)


def best(job: Job) -> Answer:
    """Centers with their exact radius. `cells`, if given, bounds what is held."""
    exact = solve_exactly(job, Passes(job), job.effort)
    return exact.answer(job.epsilon) if exact else empty_answer(exact=True)


def solve_exactly(
    job: Job, passes: Passes, effort: Effort, known: Solution | None = None
) -> Exact | None:
    """A solution that is no worse than `known`, or `None` if there are no points."""
    coreset, is_whole = _first_pass(job, passes)
    if coreset is None:
        return None
    solver = Solver(coreset, job.question, job.matroid, effort)
    with nullcontext() if is_whole else effort.as_a_start():
        solution = solver.solve()
    first_radius = solver.on_pivots.clients.radius_of(solution.centers.vectors)
    if known:
        solution = replace(solution, lower_bound=max(solution.lower_bound, known.lower_bound))
    if not is_whole:
        return Exact(coreset, refine(passes.read, solver, solution, known), first_radius)
    if known and solver.instance.clients.radius_of(known.centers.vectors) < solution.radius:
        solution = replace(solution, centers=known.centers, slots=known.slots)
    measurement = measured(job.resolved(coreset.total_weight), solution, [coreset.points])
    return Exact(coreset, Refined(solution, measurement, [], "every point was held"), first_radius)


def _first_pass(job: Job, passes: Passes) -> tuple[Coreset | None, bool]:
    """A coreset of the source, and whether it has every point."""
    intake = Intake(job.metric)
    held: list[Points] = []
    sketch = None
    for points in passes.read(intake):
        dimensions = points.vectors.shape[1]
        if sketch is None and intake.count <= _most_held(job, dimensions):
            held.append(points.copy())
            continue
        sketch = sketch or Sketch(job.for_this_question(_cells(job, dimensions)), intake)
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
