"""What the algorithms of Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust
Center-type Problems", share.

They solve a coreset as an instance with multiplicities, by an α-approximation. Under a matroid one
coreset is enough. Under a budget k is not known, so RKnapCenter, their Algorithm 1, tries ever
finer coresets of τ cells with a cheapest delegate in each. There, r1 is the widest cell and r2 the
radius on the coreset. Both results are within α + ε of the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kcenter.algorithms.steps.finalize import certify, solver_for
from kcenter.algorithms.steps.job import Job
from kcenter.answer import Pass
from kcenter.arrays import Ints, best_of_each
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN
from kcenter.solver.approximation.bisection import Approximation
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance
from kcenter.solver.solution import Solution
from kcenter.solver.start import first_centers
from kcenter.summary.settings import centers_asked

#: The distances of so many pairs of a cell and a facility can be held and sorted.
_MOST_PAIRS = 50_000_000
#: With outliers each radius costs linear programs, which are slow beyond this many cells.
_CELLS_WITH_OUTLIERS = 512
#: Without outliers there are so many cells for each center, within these limits.
_CELLS_PER_CENTER, _FEWEST_CELLS, _MOST_CELLS = 4, 1024, 4096
#: The factor of round-or-cut.
_ALPHA = 3
#: The first coreset is small, as a coarse one often proves the factor.
_FIRST_TAU = 32
#: No finer coreset is begun after this share of the time limit, as it takes as long as all before.
_TIME_SHARE = 0.5

Summarise = Callable[[int], Coreset | None]


@dataclass(frozen=True)
class CoresetSolution:
    """A solution from one coreset, and the radius `r2` that it has on the pivots."""

    solution: Solution
    r2: float
    #: Whether `r2` is proved to be within the method's factor of the coreset's optimum.
    is_proved: bool


@dataclass(frozen=True)
class CoresetSolver:
    """An algorithm for instances with multiplicities, and its factor α."""

    solve: Callable[[Instance, Ints, Effort], Approximation]
    factor: int

    def cell_share(self, epsilon: float) -> float:
        """Section 3: cells this much narrower than k + z clusters add only ε to the factor."""
        return epsilon / (2 * self.factor + 1) / 4

    def attempt(self, job: Job, coreset: Coreset) -> CoresetSolution:
        """Solve the job's question on the pivots, and certify the centers for all points."""
        solver = solver_for(job, coreset)
        start, pivots = first_centers(solver.instance, solver.coreset), solver.on_pivots
        few = np.union1d(_needed(pivots, solver.coreset), start)
        if len(few) * len(coreset.pivots) > _MOST_PAIRS:
            raise InputError(
                f"{len(coreset.pivots):,} cells with {len(few):,} possible centers are too many "
                f"for {job.algorithm}; give fewer cells."
            )
        found = self.solve(pivots.take(few), np.searchsorted(few, start), job.effort)
        chosen, lower = few[found.chosen], found.lower_bound * solver.is_faithful
        # Moving clients to pivots and centers to delegates adds at most three cell radii.
        solution = certify(solver, chosen, lower - 3 * float(coreset.radii.max()), self.factor)
        r2 = pivots.radius(chosen)
        return CoresetSolution(solution, r2, r2 <= self.factor * lower * (1 + MARGIN))


def _needed(instance: Instance, coreset: Coreset) -> Ints:
    """The facilities for which the factor needs a place in the search."""
    # Only demands can need the reserve; otherwise it fills the answer afterwards.
    if instance.limits.demanded:
        return np.arange(len(instance))
    cell, rules = coreset.opening_cell[instance.opening], instance.rules
    delegates = np.flatnonzero(cell >= 0)
    if instance.limits.matroid:
        return delegates
    # A cell has a delegate of each group, even of those that the question treats alike.
    return delegates[
        best_of_each(rules.prices[delegates], cell[delegates], rules.classes[delegates])
    ]


ROUND_OR_CUT = CoresetSolver(approximate, factor=_ALPHA)


def affordable_cells(job: Job) -> int:
    """The most cells that round-or-cut is given, unless the caller asks for more."""
    if job.question.outliers:
        return _CELLS_WITH_OUTLIERS
    return int(np.clip(_CELLS_PER_CENTER * centers_asked(job.question), _FEWEST_CELLS, _MOST_CELLS))


@dataclass(frozen=True)
class KnapsackResult:
    """What RKnapCenter ends with: the best solution of all coresets, and the last of those."""

    solution: Solution
    coreset: Coreset
    passes: list[Pass]
    stopped: str
    #: Whether the stopping rule, and not the certificate, vouches for the factor.
    by_rule: bool


def rule_holds(r1: float, r2: float, epsilon: float) -> bool:
    """The paper's stopping rule, multiplied out.

    As the paper's ratio it would hold at once, while the denominator is negative. It needs
    r2 ≥ 96·r1 at ε = 0.5, which real data seldom reaches, so a certificate may stop the loop too.
    """
    return _ALPHA * (4 * _ALPHA + 2) * r1 <= epsilon * (r2 - 4 * _ALPHA * r1)


def rknap_center(
    job: Job,
    summarise: Summarise,
    solve: Callable[[Coreset], CoresetSolution],
    tau: int,
    largest_tau: int,
) -> KnapsackResult | None:
    """RKnapCenter: grow τ from `tau` until the factor is proved. `None` if there are no points."""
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
        elif not job.effort.in_time(_TIME_SHARE):
            stopped = "time_limit was reached"
        if stopped:
            best = replace(best, lower_bound=lower)
            return KnapsackResult(best, coreset, history, stopped, by_rule)
        tau = min(math.ceil(tau * max(2, coreset.count ** (job.eta or 0))), largest_tau)
    return None


def knapsack_center(job: Job, summarise: Summarise) -> KnapsackResult | None:
    """RKnapCenter with nothing but round-or-cut on each coreset. `cells` is the first τ."""
    tau = job.cells or _FIRST_TAU
    solve = partial(ROUND_OR_CUT.attempt, job)
    return rknap_center(job, summarise, solve, tau, max(tau, affordable_cells(job)))
