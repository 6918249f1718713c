"""Farthest-first, from Gonzalez, "Clustering to Minimize the Maximum Intercluster Distance".

Each center is the point farthest from those before it. The radius is within twice the optimum.
It is often asked for thousands of centers of a large array, so it works on the coordinates as they
are given, and makes points only of the centers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.algorithms.names import INELIGIBLE
from kcenter.algorithms.steps.finalize import facilities_at
from kcenter.algorithms.steps.job import Job
from kcenter.answer import Answer
from kcenter.arrays import Floats, Ints, totals
from kcenter.errors import InputError
from kcenter.metrics.base import MARGIN
from kcenter.metrics.custom import unproved_by_flaw
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.points.checked import HeldInput
from kcenter.points.intake import Intake
from kcenter.solver.instance import NO_DEMAND
from kcenter.solver.pipeline import Solver, fixed_vectors
from kcenter.solver.solution import Solution, empty_answer, idle_warning


def gonzalez(job: Job) -> Answer:
    """k centers beside any fixed ones."""
    if (held := Intake(job.metric).hold(job.read())) is None:
        return empty_answer(exact=True)
    if not held.are_all_eligible:
        job.require_able(INELIGIBLE)
    return farthest_answer(job, held)


def farthest_answer(job: Job, held: HeldInput) -> Answer:
    """The answer for points that are all eligible, and a question with `k` and `fixed` alone."""
    answer = farthest_solution(job, held).answer(exact=True, points=len(held), cells=len(held))
    return replace(answer, outliers=[], stored=len(held))


def farthest_solution(job: Job, held: HeldInput) -> Solution:
    """The same, with an exact radius and exact sizes."""
    metric, k, effort = job.metric, job.question.k or 0, job.effort
    targets, weights = Targets.of_coords(metric, held.coords), held.weights
    if not weights.any():
        raise InputError(NO_DEMAND)
    fixed = fixed_vectors(job.question, metric, held.schema.dimensions)
    fixed_owner, to_fixed = targets.nearest(fixed)
    ceiling = np.where(weights > 0, to_fixed, 0)
    found = farthest_first(
        targets, k, int(ceiling.argmax()), ceiling, goes_on=effort.in_time, report=effort.report
    )
    picks, owner, distances = found.picks, found.owner, found.distances
    # With the next pick they are one more than any centers can keep apart.
    lower = float(distances.max()) / 2 * (1 - MARGIN) if len(picks) == k else 0.0
    if len(picks) < k and distances.any():
        picks, owner, distances = _filled(job, held, targets, picks, owner, distances)
    served = distances < ceiling
    order = np.argsort(picks)
    sizes = totals(owner[served], weights[served], len(picks))[order]
    idle = np.setdiff1d(np.arange(len(fixed)), fixed_owner[~served & (weights > 0)])
    warnings = [*idle_warning(job.question, metric, idle.tolist())]
    if len(picks) < k:
        warnings.append(f"k is {k}, but there are only {len(picks)} distinct eligible points.")
    centers = held.take(picks[order])
    unproved = unproved_by_flaw(
        metric, held.take(np.arange(len(held))[:: len(held) // 64 + 1]).vectors
    )
    bounds = float(distances.max()), lower
    return Solution(held.schema, centers, 0 * order, sizes, *bounds, tuple(warnings), unproved)


def _filled(
    job: Job, held: HeldInput, targets: Targets, picks: Ints, owner: Ints, distances: Floats
) -> tuple[Ints, Ints, Floats]:
    """When time is up: the picks, and random other points up to k."""
    others = np.random.default_rng(0).permutation(np.flatnonzero(distances))
    others = np.sort(others[: (job.question.k or 0) - len(picks)])
    their_owner, to_others = targets.nearest(held.take(others).vectors)
    owner = np.where(to_others < distances, len(picks) + their_owner, owner)
    return np.append(picks, others), owner, np.minimum(distances, to_others)


def traverse(solver: Solver) -> tuple[Ints, float]:
    """Facilities at pivots, and a lower bound: k picks and the farthest are pairwise apart."""
    clients, coreset, effort = solver.instance.clients, solver.coreset, solver.effort
    first, k = int(clients.to_fixed.argmax()), int(solver.limits.wanted)
    traversal = farthest_first(clients.places, k, first, clients.to_fixed, goes_on=effort.in_time)
    pivots = coreset.pivots[coreset.demand[traversal.picks]]
    chosen = facilities_at(solver, coreset.points.rows[pivots])
    return chosen, float(traversal.distances.max()) / 2 if len(chosen) == k else 0.0
