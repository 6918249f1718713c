"""Farthest-first, from Gonzalez, "Clustering to Minimize the Maximum Intercluster Distance".

Each center is the point farthest from those before it. The radius is within twice the optimum.
It holds every point, and scans them k times.
"""

from kcenter.algorithms.job import Job
from kcenter.algorithms.published import hold_all, measured_on_held, settle, solver_for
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
    """The picks among the pivots, and a lower bound: they and the farthest are pairwise apart."""
    clients = solver.instance.clients
    first, k = int(clients.to_fixed.argmax()), int(solver.limits.wanted)
    traversal = farthest_first(clients.places, k, first, clients.to_fixed)
    return traversal.picks, float(traversal.distances.max()) / 2
