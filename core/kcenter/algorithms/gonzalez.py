"""Farthest-first, from Gonzalez, "Clustering to Minimize the Maximum Intercluster Distance".

Each center is the point farthest from those before it. The radius is within twice the optimum.
It holds every point, and scans them k times.
"""

from kcenter.algorithms.steps.finalize import (
    completed,
    exact_answer,
    facilities_at,
    read_whole,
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
    if (whole := read_whole(job)) is None:
        return empty_answer(exact=True)
    solver = solver_for(job, whole)
    return exact_answer(job, completed(solver, *traverse(solver)), whole, whole.count)


def traverse(solver: Solver) -> tuple[Ints, float]:
    """Facilities at pivots, and a lower bound: k picks and the farthest are pairwise apart."""
    clients, coreset, effort = solver.instance.clients, solver.coreset, solver.effort
    first, k = int(clients.to_fixed.argmax()), int(solver.limits.wanted)
    traversal = farthest_first(clients.places, k, first, clients.to_fixed, goes_on=effort.in_time)
    pivots = coreset.pivots[coreset.demand[traversal.picks]]
    chosen = facilities_at(solver, coreset.points.rows[pivots])
    return chosen, float(traversal.distances.max()) / 2 if len(chosen) == k else 0.0
