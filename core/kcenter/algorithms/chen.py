"""Matroid center, from Chen, Li, Liang and Wang, "Matroid and Knapsack Center Problems", as Kale
uses it in "Small Space Stream Summary for Matroid Center".

For a guess τ, pivots more than 2τ apart have disjoint balls of radius τ. If τ is at least the
optimum, matroid intersection finds a center in each ball, and all points are within 3τ of those.
It holds every point, and scans them twice for each pivot of each guess.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from kcenter.algorithms.steps.finalize import completed, exact_answer, read_whole, solver_for
from kcenter.algorithms.steps.job import Job
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.metrics.base import MARGIN
from kcenter.solver.approximation.ball_matching import serve_every
from kcenter.solver.approximation.bisection import bisect_numbers, require_time
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import empty_answer
from kcenter.solver.start import first_centers

#: The guesses end this close to the least that works, and later if the factor is not yet proved.
_PRECISION = 1.01


def chen(job: Job) -> Answer:
    """Centers within three times the optimum."""
    if (whole := read_whole(job)) is None:
        return empty_answer(exact=True)
    solver = solver_for(job, whole)
    instance = solver.instance
    start = first_centers(instance, solver.coreset)

    def is_close(chosen: Ints, failed: float, succeeded: float) -> bool:
        return succeeded <= failed * _PRECISION and instance.radius(chosen) <= 3 * failed

    # The optimum is well below this, so the search has a success unless time runs out.
    high = 2 * instance.radius(start)
    chosen, failed = bisect_numbers(partial(_attempt, solver), high, is_close, solver.effort)
    solution = completed(solver, start if chosen is None else chosen, failed)
    return exact_answer(job, solution, whole, whole.count)


def _attempt(solver: Solver, guess: float) -> Ints | None:
    instance, clients = solver.instance, solver.instance.clients
    uncovered = clients.to_fixed > guess
    balls: list[Ints] = []
    while uncovered.any():
        if len(balls) >= instance.limits.most:
            return None
        require_time(solver.effort)
        place = int(uncovered.argmax())
        pivot = clients.places.vectors[place : place + 1]
        # A hair more than 2τ between pivots keeps their balls apart in spite of rounding.
        uncovered &= clients.places.distances(pivot)[0] > 2 * guess * (1 + MARGIN / 1000)
        uncovered[place] = False
        distances = instance.sites.distances(pivot)[0] if len(instance) else np.empty(0)
        ball = np.flatnonzero(distances <= guess)
        balls.append(ball[np.argsort(distances[ball], kind="stable")])
    return serve_every(instance, balls, solver.effort)
