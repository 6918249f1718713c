"""RKnapCenter: ever finer coresets under a budget, where k is not known.

Source: Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type
Problems", Algorithm 1. Each coreset has τ cells with a cheapest delegate in each, and the
3-approximation runs on it. r1 is the widest cell, and r2 the radius on the coreset. The result is
within 3 + ε of the optimum.

The paper writes its loop test as a ratio, which would stop at once while the denominator is
negative, so it is multiplied out here. It needs r2 ≥ 96·r1 at ε = 0.5, which real data seldom
reaches, so the loop also stops when the certificate proves the factor.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.robust import ROUND_OR_CUT, Attempt, cells_in_reach
from kcenter.answer import Pass
from kcenter.coreset import Coreset
from kcenter.solver.solution import Solution

_ALPHA = 3
_FIRST_TAU = 32

Summarise = Callable[[int], Coreset | None]


@dataclass(frozen=True)
class Outcome:
    """The best solution of all coresets, and the last of them."""

    solution: Solution
    coreset: Coreset
    passes: list[Pass]
    stopped: str
    #: Whether the stopping rule, and not the certificate, vouches for the factor.
    by_rule: bool


def rule_holds(r1: float, r2: float, epsilon: float) -> bool:
    """The paper's stopping rule."""
    return _ALPHA * (4 * _ALPHA + 2) * r1 <= epsilon * (r2 - 4 * _ALPHA * r1)


def rknap_center(
    job: Job,
    summarise: Summarise,
    solve: Callable[[Coreset], Attempt],
    tau: int,
    largest_tau: int,
) -> Outcome | None:
    """Grow τ from `tau` until the factor is proved; `None` if there are no points."""
    best, lower, stopped = None, 0.0, ""
    history: list[Pass] = []
    while (coreset := summarise(tau)) is not None:
        attempt, r1 = solve(coreset), float(coreset.radii.max())
        history.append(Pass(tau, r1, attempt.r2))
        lower = max(lower, attempt.solution.lower_bound)
        best = min(best or attempt.solution, attempt.solution, key=lambda known: known.radius)
        by_rule = r1 > 0 and attempt.is_proved and rule_holds(r1, attempt.r2, job.accuracy)
        if r1 == 0:
            stopped = "r1 is 0: the coreset holds every distinct point"
        elif by_rule:
            stopped = "the stopping rule holds"
        elif best.radius <= (_ALPHA + job.accuracy) * lower:
            stopped = "the certified ratio is within 3 + epsilon"
        elif tau >= largest_tau:
            stopped = "tau reached its limit"
        elif not job.effort.in_time(0.5):
            stopped = "time_limit was reached"
        if stopped:
            return Outcome(replace(best, lower_bound=lower), coreset, history, stopped, by_rule)
        tau = min(math.ceil(tau * max(2, coreset.count ** (job.eta or 0))), largest_tau)
    return None


def as_published(job: Job, summarise: Summarise) -> Outcome | None:
    """RKnapCenter with nothing but round-or-cut on each coreset. `cells` is the first τ."""
    tau = job.cells or _FIRST_TAU
    solve = partial(ROUND_OR_CUT.attempt, job)
    return rknap_center(job, summarise, solve, tau, max(tau, cells_in_reach(job)))
