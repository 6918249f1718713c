"""Farthest-first, from Gonzalez, "Clustering to Minimize the Maximum Intercluster Distance".

Each center is the point farthest from those before it. The radius is within twice the optimum.
It holds every point, and scans them k times.
"""

from kcenter.algorithms.steps.finalize import (
    facilities_at,
    hold_all,
    measured_on_held,
    settle,
    solver_for,
)
from kcenter.algorithms.steps.job import Job
from kcenter.answer import Answer
from kcenter.arrays import Ints
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import empty_answer


def gonzalez(job: Job) -> Answer:
    """k centers beside any fixed ones."""
    if (whole := hold_all(job)) is None:
        return empty_answer(exact=True)
    solver = solver_for(job, whole)
    return measured_on_held(job, settle(solver, *traverse(solver)), whole, whole.count)


def traverse(solver: Solver) -> tuple[Ints, float]:
    """Facilities at pivots, and a lower bound: k picks and the farthest are pairwise apart."""
    clients, coreset, effort = solver.instance.clients, solver.coreset, solver.effort
    first, k = int(clients.to_fixed.argmax()), int(solver.limits.wanted)
    traversal = farthest_first(clients.places, k, first, clients.to_fixed, goes_on=effort.in_time)
    chosen = facilities_at(solver, coreset.points.rows[coreset.pivots[traversal.picks]])
    return chosen, float(traversal.distances.max()) / 2 if len(chosen) == k else 0.0
