"""The default algorithm: the best answer that a source allows, with its exact radius.

An input that is small enough is held whole, and solved as it is. A larger one is summarised in one
pass and solved on the summary, and further passes then refine the centers against every point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from kcenter.algorithms.gonzalez import farthest_answer, farthest_solution
from kcenter.algorithms.steps.finalize import (
    hold_or_summarise,
    make_answer,
    measure,
    solver_for,
)
from kcenter.algorithms.steps.job import Job, Passes
from kcenter.algorithms.steps.keep_previous import keep_previous
from kcenter.answer import Answer
from kcenter.arrays import NO_INDICES
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.custom import FunctionMetric
from kcenter.metrics.norms import PRODUCTS_FROM
from kcenter.metrics.table import SquareTable, TableMetric
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.batches import peeked
from kcenter.points.coordinates import coordinates_for
from kcenter.points.intake import Intake
from kcenter.points.points import Points
from kcenter.previous import Previous, find, rows_of, with_changes, with_openings
from kcenter.refine.loop import RefinedSolution, refine
from kcenter.refine.measure import Measurement
from kcenter.sites import as_demand
from kcenter.solver.completion import complete
from kcenter.solver.keeping import Keeper
from kcenter.solver.solution import Solution, empty_answer, wide_certificate
from kcenter.summary.index.choose import GRID_DIMENSIONS
from kcenter.summary.settings import DEFAULT_CELLS, centers_asked

#: An input of up to this many points and coordinates is held whole.
_MOST_HELD, _MOST_HELD_COORDINATES = 32_768, 4_000_000
#: That grows with the centers beyond so many, for which a summary would be too coarse.
_USUAL_CENTERS = 64
#: It grows at most so many times, and always does in up to three dimensions, where a tree makes
#: the points cheap to search.
_MOST_GROWTH = 8
#: There, so many cells for each center certify a ratio of about 1.05.
_CELLS_PER_CENTER_ON_A_MAP = 1024
#: With a tree for an index, more cells cost the pass little and spare the refinement much. They
#: are so many for each center, up to this multiple of the default.
_CELLS_PER_CENTER_IN_A_TREE, _MOST_GROWTH_IN_A_TREE = 256, 4
#: No summary has fewer cells than this for each center.
_FEWEST_CELLS_PER_CENTER = 8
#: A cell takes at least as much memory as so many coordinates.
_COORDINATES_PER_CELL = 32
#: A distance function is slow, so its summary is small.
_CELLS_FOR_A_FUNCTION = 256
#: With less time than this, a fine summary would take too much of it.
_HURRIED_SECONDS = 10
#: In many dimensions, so many centers are more than a summary or a quick search can improve on.
_MANY_CENTERS = 32
#: Farthest-first hardly ever comes this close to the optimum, so it is tried only above this ratio.
_AS_GOOD_AS_FARTHEST_FIRST = 1.15
#: For that, an input of up to so many coordinates is copied, unless it is in memory already.
_MOST_TRAVERSED = 128_000_000
_TRY_GONZALEZ = "The algorithm gonzalez may find better centers, but it holds all points in memory."


@dataclass(frozen=True)
class MeasuredSolution:
    """A solution that was measured against every point, and how it came about."""

    coreset: Coreset
    refined: RefinedSolution
    #: The first solution's radius on the coreset.
    first_radius: float

    def answer(self, epsilon: float | None) -> Answer:
        """The answer, with a warning if it is not certified to be within 3 + `epsilon`."""
        coreset, found = self.coreset, self.refined
        claim = (3, epsilon) if epsilon else None
        answer = make_answer(found.solution, found.measurement, coreset, claim=claim)
        if not epsilon and _is_wide(answer):
            answer.warnings.append(wide_certificate(answer.ratio, coreset))
        return answer


def best(job: Job) -> Answer:
    """Centers with their exact radius. `cells`, if given, bounds what is held."""
    if job.previous:
        return _keeping(job, job.previous)
    is_direct, job = _is_for_farthest_first(job)
    held = Intake(job.metric).hold(job.read(), _MOST_TRAVERSED) if is_direct else None
    if held and held.are_all_eligible:
        return replace(farthest_answer(job, held), stored=None)
    exact = solve_and_measure(job, Passes(job))
    if exact is None:
        return empty_answer(exact=True)
    return _or_farthest_first(job, exact).answer(job.epsilon)


def _is_for_farthest_first(job: Job) -> tuple[bool, Job]:
    """Whether a quick search could add nothing to farthest-first, and the job to go on with."""
    is_plain = job.needs <= {"k", "fixed"} and job.cells is None and job.epsilon is None
    has_many = (job.question.k or 0) >= _MANY_CENTERS
    if not (is_plain and has_many and job.effort.is_quick and job.metric.name):
        return False, job
    first, read = peeked(job.read)
    width = coordinates_for(job.metric, first.coords).shape[1] if first else 0
    return width >= PRODUCTS_FROM, replace(job, read=read)


def _is_wide(answer: Answer) -> bool:
    """Whether the certificate fails to prove a factor of 3."""
    return answer.radius > 3 * answer.lower_bound * (1 + 10 * MARGIN)


def _keeping(job: Job, previous: Previous) -> Answer:
    passes = Passes(job)
    coreset, is_whole = _first_pass(job, passes)
    if coreset is None:
        return with_changes(empty_answer(exact=True), previous.centers, {})
    read = (lambda: [coreset.points]) if is_whole else passes.read
    found = find(previous.centers, (lambda: [sites.points]) if (sites := job.sites) else read)
    solver = solver_for(job, with_openings(coreset, found.values()))
    start = Keeper(solver, rows_of(found).values(), None).start
    with nullcontext() if is_whole else job.effort.as_a_start():
        solution = solver.solution(complete(solver.instance, solver.search([start]), job.effort))
    if not is_whole:
        solution = refine(_with_sites(job, passes), solver, solution, None).solution
    answer = keep_previous(job, previous, found, coreset, solution, read)
    if _is_wide(answer):
        limits_changes = previous.max_changes is not None
        answer.warnings.append(wide_certificate(answer.ratio, coreset, limits_changes))
    return answer


def _or_farthest_first(job: Job, exact: MeasuredSolution) -> MeasuredSolution:
    """In many dimensions, passes may not bring a summary's centers up to the simplest method's."""
    solution = exact.refined.solution
    is_plain = job.needs <= {"k", "fixed"} and job.metric.name is not None
    is_loose = solution.radius > _AS_GOOD_AS_FARTHEST_FIRST * solution.lower_bound
    if not (is_plain and is_loose and exact.refined.radii and job.cells is None):
        return exact
    held = None
    if job.effort.in_time():
        held = Intake(job.metric).hold(job.read(), most_copied=_MOST_TRAVERSED)
    if held is None:
        if solution.radius > 2 * solution.lower_bound:
            solution = replace(solution, warnings=(*solution.warnings, _TRY_GONZALEZ))
        return replace(exact, refined=replace(exact.refined, solution=solution))
    if not held.are_all_eligible:
        return exact
    rival, refined = farthest_solution(job, held), exact.refined
    if rival.radius < solution.radius:
        nothing = held.take(NO_INDICES)
        measurement = Measurement(rival.radius, rival.sizes, nothing, np.empty(0))
        refined = replace(refined, solution=rival, measurement=measurement)
    lower = max(rival.lower_bound, solution.lower_bound)
    refined = replace(refined, solution=replace(refined.solution, lower_bound=lower))
    return replace(exact, refined=refined)


def solve_and_measure(
    job: Job, passes: Passes, known: Solution | None = None
) -> MeasuredSolution | None:
    """A solution that is no worse than `known`, or `None` if there are no points."""
    coreset, is_whole = _first_pass(job, passes)
    if coreset is None:
        return None
    solver = solver_for(job, coreset)
    with nullcontext() if is_whole else job.effort.as_a_start():
        solution = solver.solve()
    first_radius = solution.radius
    if not is_whole:
        first_radius = solver.on_pivots.clients.radius_of(solution.centers.vectors)
    if known:
        solution = replace(solution, lower_bound=max(solution.lower_bound, known.lower_bound))
    if not is_whole:
        refined = refine(_with_sites(job, passes), solver, solution, known)
        return MeasuredSolution(coreset, refined, first_radius)
    if known and solver.instance.clients.radius_of(known.centers.vectors) < solution.radius:
        solution = replace(solution, centers=known.centers, slots=known.slots)
    measurement = measure(job.resolved(coreset.total_weight), solution, [coreset.points])
    held = RefinedSolution(solution, measurement, radii=[], stopped="every point was held")
    return MeasuredSolution(coreset, held, first_radius)


def _with_sites(job: Job, passes: Passes) -> Callable[[], Iterable[Points]]:
    """Passes over all that may be a client or a center."""
    if (sites := job.sites) is None:
        return passes.read
    return lambda: chain([sites.points], map(as_demand, passes.read()))


def _first_pass(job: Job, passes: Passes) -> tuple[Coreset | None, bool]:
    """A coreset of the source, and whether it has every point."""
    return hold_or_summarise(job, passes, partial(_most_held, job), partial(_cells, job))


def _most_held(job: Job, dimensions: int) -> int:
    """The most points that are held whole."""
    if job.cells is not None:
        return job.cells
    if isinstance(job.metric, SquareTable | TableMetric):
        return LARGEST_COUNT
    if isinstance(job.metric, FunctionMetric):
        return _CELLS_FOR_A_FUNCTION
    growth = np.clip(centers_asked(job.question) / _USUAL_CENTERS, 1, _MOST_GROWTH)
    is_listed = dimensions >= PRODUCTS_FROM and centers_asked(job.question) >= _MANY_CENTERS
    if dimensions <= GRID_DIMENSIONS or is_listed:
        growth = _MOST_GROWTH
    usual = min(_MOST_HELD, _MOST_HELD_COORDINATES // dimensions)
    return max(int(growth * usual), _cells(job, dimensions))


def _cells(job: Job, dimensions: int) -> int:
    """The size of the summary, for an input that is not held whole."""
    if job.cells:
        return job.cells
    question, centers = job.question, centers_asked(job.question)
    fewest, usual = _FEWEST_CELLS_PER_CENTER * centers, DEFAULT_CELLS
    if isinstance(job.metric, FunctionMetric):
        return max(_CELLS_FOR_A_FUNCTION, fewest)
    is_hurried = job.effort.is_quick or (question.time_limit or np.inf) < _HURRIED_SECONDS
    if dimensions <= GRID_DIMENSIONS and not is_hurried:
        wanted = _CELLS_PER_CENTER_ON_A_MAP * centers
        usual = int(np.clip(wanted, _MOST_GROWTH * usual, _MOST_GROWTH * _MOST_HELD))
    elif dimensions < PRODUCTS_FROM:
        wanted = _CELLS_PER_CENTER_IN_A_TREE * centers
        usual = int(np.clip(wanted, usual, _MOST_GROWTH_IN_A_TREE * usual))
    # The packing bound needs a cell for each outlier.
    outliers = question.outliers if isinstance(question.outliers, int) else 0
    room = _MOST_HELD_COORDINATES // max(dimensions, _COORDINATES_PER_CELL)
    return max(usual, fewest, min(2 * (centers + outliers), room))
