"""Several passes: RKnapCenter under a budget, and then refinement for any question.

Source: Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type
Problems", Algorithm 1 and section 5.2. Each pass makes a coreset of τ cells by the scaling
algorithm, with a cheapest delegate in each, and runs the 3-approximation on it. r1 is the
widest cell, and r2 the radius on the coreset. The result is within 3 + ε of the optimum.

The paper writes its loop test as a ratio, which would stop at once while the denominator is
negative, so it is multiplied out here. It needs r2 ≥ 96·r1 at ε = 0.5, which real data seldom
reaches, so the passes also stop when the certificate proves the factor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from kcenter.algorithms.best import Exact, solve_exactly
from kcenter.algorithms.job import Job
from kcenter.algorithms.passes import Passes
from kcenter.answer import Answer, Pass
from kcenter.coreset import Coreset
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import Solution, empty_answer
from kcenter.summary.sketch import Sketch

DEFAULT_EPSILON = 0.5
FIRST_TAU = 256
#: τ stops here, so that memory does not grow with the input.
LARGEST_TAU = 65_536
_ALPHA = 3
#: Beyond this τ the 3-approximation is slow, and runs only if the certificate falls short.
_LARGEST_APPROXIMATED = 512


@dataclass(frozen=True)
class _Outcome:
    solution: Solution
    passes: list[Pass]
    stopped: str
    #: Whether the stopping rule, and not the certificate, vouches for the factor.
    by_rule: bool = False


def multi_pass(job: Job) -> Answer:
    """Centers with their exact radius, sizes and outliers. `cells` is the first τ."""
    epsilon = job.epsilon or DEFAULT_EPSILON
    effort, passes = Effort.for_points(job.question.time_limit), Passes(job)
    outcome = None
    if job.question.budget is not None:
        outcome = _robust_knapsack_center(job, passes, effort, epsilon)
    fine = replace(job, cells=None)
    exact = solve_exactly(fine, passes, effort, outcome.solution if outcome else None)
    if exact is None:
        return replace(empty_answer(exact=True), passes=[], stopped="there are no points")
    answer = exact.answer(None if outcome and outcome.by_rule else epsilon)
    return replace(
        answer,
        passes=outcome.passes if outcome else [_pass_of(exact)],
        stopped=outcome.stopped if outcome else exact.stopped,
        refinements=exact.radii,
    )


def rule_holds(r1: float, r2: float, epsilon: float) -> bool:
    """The paper's stopping rule."""
    return _ALPHA * (4 * _ALPHA + 2) * r1 <= epsilon * (r2 - 4 * _ALPHA * r1)


def _robust_knapsack_center(
    job: Job, passes: Passes, effort: Effort, epsilon: float
) -> _Outcome | None:
    tau, best, lower = job.cells or FIRST_TAU, None, 0.0
    history: list[Pass] = []
    while (coreset := _summarise(job, passes, tau)) is not None:
        solver = Solver(coreset, job.question, job.matroid, effort)
        with effort.as_a_start():
            start = solver.first_approximation()
            approximated = solver.approximate(start) if tau <= _LARGEST_APPROXIMATED else None
            solution = solver.solve(start if approximated is None else approximated)
        r1 = float(coreset.radii.max())
        r2 = solver.on_pivots.radius(start if approximated is None else approximated)
        history.append(Pass(tau, r1, r2))
        lower = max(lower, solution.lower_bound)
        best = min(best or solution, solution, key=lambda known: known.radius)
        best = replace(best, lower_bound=lower)
        if r1 == 0:
            return _Outcome(best, history, "r1 is 0: the coreset holds every distinct point")
        if approximated is not None and rule_holds(r1, r2, epsilon):
            return _Outcome(best, history, "the stopping rule holds", by_rule=True)
        if best.radius <= (3 + epsilon) * lower:
            return _Outcome(best, history, "the certified ratio is within 3 + epsilon")
        if tau >= LARGEST_TAU:
            return _Outcome(best, history, "tau reached its limit")
        if not effort.in_time(0.5):
            return _Outcome(best, history, "time_limit was reached")
        tau = min(math.ceil(tau * max(2, passes.points ** (job.eta or 0))), LARGEST_TAU)
    return None


def _summarise(job: Job, passes: Passes, tau: int) -> Coreset | None:
    sketch = Sketch(job.for_this_question(tau))
    for points in passes.read(sketch.intake):
        sketch.add_points(points)
    return sketch.coreset()


def _pass_of(exact: Exact) -> Pass:
    """Without a budget, one coreset is enough to start from."""
    return Pass(len(exact.coreset.pivots), float(exact.coreset.radii.max()), exact.first_radius)
