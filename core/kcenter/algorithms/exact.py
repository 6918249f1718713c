"""Exact search on the coreset of `sequential`, as Pietracaprina, Pucci and Soldà remark in
"Coreset-based Strategies for Robust Center-type Problems".

The factor is 1 + ε. The search takes exponential time, so it is refused beyond a few cells.
"""

from __future__ import annotations

from kcenter.algorithms.sequential import clustered
from kcenter.algorithms.steps.clustering import StoppingRule
from kcenter.algorithms.steps.finalize import exact_answer, read_whole
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.robust import CoresetSolver
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.solver.approximation.bisection import optimum
from kcenter.solver.solution import empty_answer

#: The search takes too long beyond this.
MOST_CELLS = 256
_SEARCH = CoresetSolver(optimum, factor=1)


def exact(job: Job) -> Answer:
    """The best centers on the coreset. Under a budget alone, every distinct point is a cell."""
    if (whole := read_whole(job)) is None:
        return empty_answer(exact=True)
    job = job.resolved(whole.total_weight)
    if not job.metric.obeys_triangle:
        return _on_a_table(job, whole)
    most = min(job.cells or MOST_CELLS + 1, MOST_CELLS + 1)
    coreset = clustered(job, whole, StoppingRule(most, _SEARCH.cell_share(job.accuracy)))
    if len(coreset.pivots) > MOST_CELLS:
        raise InputError(
            f"exact reaches {MOST_CELLS} cells, and these points need more for its factor: "
            f"set cells to {MOST_CELLS} or fewer, or name no algorithm."
        )
    attempt = _SEARCH.attempt(job, coreset)
    claim = _SEARCH.factor, job.accuracy
    return exact_answer(job, attempt.solution, whole, len(coreset.pivots), claim)


def _on_a_table(job: Job, whole: Coreset) -> Answer:
    """Without a metric no cell can stand for its members, so all points are searched."""
    if whole.count > MOST_CELLS:
        raise InputError(f"Without a metric, exact reaches {MOST_CELLS} points; name no algorithm.")
    return exact_answer(job, _SEARCH.attempt(job, whole).solution, whole, whole.count)
