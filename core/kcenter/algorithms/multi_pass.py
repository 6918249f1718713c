"""Several passes: RKnapCenter under a budget, and then refinement for any question.

Each pass of RKnapCenter makes its coreset by the scaling algorithm, as in section 5.2 of
Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type Problems".
The factor is 3 + ε, and memory does not grow with the input.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from kcenter.algorithms.best import MeasuredSolution, solve_and_measure
from kcenter.algorithms.steps.finalize import solver_for
from kcenter.algorithms.steps.job import Job, Passes
from kcenter.algorithms.steps.robust import CoresetSolution, rknap_center
from kcenter.answer import Answer, Pass
from kcenter.coreset import Coreset
from kcenter.solver.solution import empty_answer
from kcenter.summary.sketch import Sketch

#: A smaller τ would save little, as each one costs a pass.
_FIRST_TAU = 256
#: τ stops here, so that memory does not grow with the input.
_LARGEST_TAU = 65_536
#: Beyond this many cells the 3-approximation is slow, and runs only if the certificate falls short.
_MOST_APPROXIMATED = 512


def multi_pass(job: Job) -> Answer:
    """Centers with their exact radius, sizes and outliers. `cells` is the first τ."""
    passes = Passes(job)
    outcome = None
    if job.question.budget is not None:
        steps = partial(_summarise, job, passes), partial(_attempt, job)
        outcome = rknap_center(job, *steps, job.cells or _FIRST_TAU, _LARGEST_TAU)
    fine = replace(job, cells=None)
    exact = solve_and_measure(fine, passes, outcome.solution if outcome else None)
    if exact is None:
        return replace(empty_answer(exact=True), passes=[], stopped="there are no points")
    answer = exact.answer(None if outcome and outcome.by_rule else job.accuracy)
    return replace(
        answer,
        passes=outcome.passes if outcome else [_pass_of(exact)],
        stopped=outcome.stopped if outcome else exact.refined.stopped,
        refinements=exact.refined.radii,
    )


def _attempt(job: Job, coreset: Coreset) -> CoresetSolution:
    solver = solver_for(job, coreset)
    with job.effort.as_a_start():
        start = solver.coarse_approximation()
        is_small = len(coreset.pivots) <= _MOST_APPROXIMATED
        approximated = solver.approximate(start) if is_small else None
        start = start if approximated is None else approximated
        solution = solver.solve(start)
    return CoresetSolution(solution, solver.on_pivots.radius(start), approximated is not None)


def _summarise(job: Job, passes: Passes, tau: int) -> Coreset | None:
    sketch = Sketch(job.settings_for_question(tau))
    for points in passes.read(sketch.intake):
        sketch.add_points(points)
    return sketch.coreset()


def _pass_of(exact: MeasuredSolution) -> Pass:
    """Without a budget, one coreset is enough to start from."""
    return Pass(len(exact.coreset.pivots), float(exact.coreset.radii.max()), exact.first_radius)
