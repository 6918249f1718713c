"""A true certificate for the centers of an algorithm that took a table for a metric."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.algorithms.steps.finalize import exact_answer, facilities_at, read_whole, solver_for
from kcenter.algorithms.steps.job import Job
from kcenter.answer import Answer
from kcenter.solver.lower_bound.packing import packing_bound


def recertified(answer: Answer, algorithm: str | None, job: Job) -> Answer:
    """The same centers, measured and bounded by a `job` that assumes nothing of the distances."""
    whole = read_whole(job)
    assert whole is not None
    solver = solver_for(job, whole)
    chosen = facilities_at(solver, np.array(answer.indices, np.int64))
    solver.lower = packing_bound(solver.instance, solver.coreset, job.effort)
    if solver.lower < solver.instance.radius(chosen):
        solver.raise_lower(chosen)
    job = job.resolved(whole.total_weight)
    true = exact_answer(job, solver.solution(chosen), whole, answer.cells)
    centers = zip(answer.centers, true.centers, strict=True)
    warning = (
        f"{algorithm or 'A search on cells'} needs a metric for its factor, and these distances "
        "are not known to be one. The certificate does not rely on it."
    )
    return replace(
        answer,
        centers=[replace(center, size=measured.size) for center, measured in centers],
        radius=true.radius,
        exact=True,
        lower_bound=true.lower_bound,
        outliers=true.outliers,
        warnings=[*true.warnings, warning],
    )
