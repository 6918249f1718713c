"""Exact search on the coreset of `sequential`, as Pietracaprina, Pucci and Soldà remark in
"Coreset-based Strategies for Robust Center-type Problems".

The factor is 1 + ε. The search takes exponential time, so it is refused beyond a few cells.
"""

from __future__ import annotations

from kcenter.algorithms.sequential import clustered
from kcenter.algorithms.steps.clustering import Fineness
from kcenter.algorithms.steps.finalize import hold_all, measured_on_held
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.robust import Method
from kcenter.answer import Answer
from kcenter.errors import InputError
from kcenter.solver.approximation.optimum import optimum
from kcenter.solver.solution import empty_answer

MOST_CELLS = 256
_SEARCH = Method(optimum, 1)


def exact(job: Job) -> Answer:
    """Under a budget alone, k is not known, so every distinct point is a cell."""
    if (whole := hold_all(job)) is None:
        return empty_answer(exact=True)
    job = job.resolved(whole.total_weight)
    most = min(job.cells or MOST_CELLS + 1, MOST_CELLS + 1)
    coreset = clustered(job, whole, Fineness(most, _SEARCH.share(job.accuracy)))
    if len(coreset.pivots) > MOST_CELLS:
        raise InputError(
            f"exact reaches {MOST_CELLS} cells, and these points need more for its factor: "
            f"set cells to {MOST_CELLS} or fewer, or name no algorithm."
        )
    attempt = _SEARCH.attempt(job, coreset)
    claim = _SEARCH.factor, job.accuracy
    return measured_on_held(job, attempt.solution, whole, len(coreset.pivots), claim)
