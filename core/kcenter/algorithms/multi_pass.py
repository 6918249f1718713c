"""Several passes: RKnapCenter under a budget, and then refinement for any question.

Each pass of RKnapCenter makes its coreset by the scaling algorithm, as in section 5.2 of
Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type Problems".
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from kcenter.algorithms.best import Exact, solve_exactly
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.knapsack import rknap_center
from kcenter.algorithms.steps.passes import Passes
from kcenter.algorithms.steps.robust import Attempt
from kcenter.answer import Answer, Pass
from kcenter.coreset import Coreset
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import empty_answer
from kcenter.summary.sketch import Sketch

FIRST_TAU = 256
#: τ stops here, so that memory does not grow with the input.
LARGEST_TAU = 65_536
#: Beyond this many cells the 3-approximation is slow, and runs only if the certificate falls short.
_MOST_APPROXIMATED = 512


def multi_pass(job: Job) -> Answer:
    """Centers with their exact radius, sizes and outliers. `cells` is the first τ."""
    passes = Passes(job)
    outcome = None
    if job.question.budget is not None:
        steps = partial(_summarise, job, passes), partial(_attempt, job)
        outcome = rknap_center(job, *steps, job.cells or FIRST_TAU, LARGEST_TAU)
    fine = replace(job, cells=None)
    exact = solve_exactly(fine, passes, job.effort, outcome.solution if outcome else None)
    if exact is None:
        return replace(empty_answer(exact=True), passes=[], stopped="there are no points")
    answer = exact.answer(None if outcome and outcome.by_rule else job.accuracy)
    return replace(
        answer,
        passes=outcome.passes if outcome else [_pass_of(exact)],
        stopped=outcome.stopped if outcome else exact.refined.stopped,
        refinements=exact.refined.radii,
    )


def _attempt(job: Job, coreset: Coreset) -> Attempt:
    solver = Solver(coreset, job.question, job.matroid, job.effort)
    with job.effort.as_a_start():
        start = solver.coarse_approximation()
        is_small = len(coreset.pivots) <= _MOST_APPROXIMATED
        approximated = solver.approximate(start) if is_small else None
        start = start if approximated is None else approximated
        solution = solver.solve(start)
    return Attempt(solution, solver.on_pivots.radius(start), approximated is not None)


def _summarise(job: Job, passes: Passes, tau: int) -> Coreset | None:
    sketch = Sketch(job.for_this_question(tau))
    for points in passes.read(sketch.intake):
        sketch.add_points(points)
    return sketch.coreset()


def _pass_of(exact: Exact) -> Pass:
    """Without a budget, one coreset is enough to start from."""
    return Pass(len(exact.coreset.pivots), float(exact.coreset.radii.max()), exact.first_radius)
