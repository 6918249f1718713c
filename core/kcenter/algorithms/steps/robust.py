"""The last step of the robust algorithms in Pietracaprina, Pucci and Soldà, "Coreset-based
Strategies for Robust Center-type Problems": solving a coreset with multiplicities.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcenter.algorithms.steps.finalize import certify
from kcenter.algorithms.steps.job import Job
from kcenter.arrays import Ints, best_of_each
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN
from kcenter.solver.approximation.bisection import Approximation
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.effort import Effort
from kcenter.solver.feasibility import first_centers
from kcenter.solver.instance import Instance
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import Solution
from kcenter.summary.settings import centers_asked

#: The distances of so many pairs of a cell and a facility can be held and sorted.
_MOST_PAIRS = 50_000_000
#: With outliers each radius costs linear programs, which are slow beyond this many cells.
_CELLS_WITH_OUTLIERS = 512


@dataclass(frozen=True)
class Attempt:
    """A solution from one coreset, and the radius that its method reached on the pivots."""

    solution: Solution
    r2: float
    #: Whether `r2` is proved to be within the method's factor of the coreset's optimum.
    is_proved: bool


@dataclass(frozen=True)
class Method:
    """An algorithm for instances with multiplicities, and its factor α."""

    solve: Callable[[Instance, Ints, Effort], Approximation]
    factor: int

    def share(self, epsilon: float) -> float:
        """Section 3: cells this much narrower than k + z clusters add only ε to the factor."""
        return epsilon / (2 * self.factor + 1) / 4

    def attempt(self, job: Job, coreset: Coreset) -> Attempt:
        solver = Solver(coreset, job.question, job.matroid, job.effort)
        start, pivots = first_centers(solver.instance, coreset), solver.on_pivots
        few = np.union1d(_needed(pivots, coreset), start)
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
        return Attempt(solution, r2, r2 <= self.factor * lower * (1 + MARGIN))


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


ROUND_OR_CUT = Method(approximate, 3)


def cells_in_reach(job: Job) -> int:
    """The most cells that round-or-cut is given, unless the caller asks for more."""
    if job.question.outliers:
        return _CELLS_WITH_OUTLIERS
    return int(np.clip(4 * centers_asked(job.question), 1024, 4096))
