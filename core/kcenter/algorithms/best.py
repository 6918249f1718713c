"""The best answer that a source allows."""

from __future__ import annotations

import numpy as np

from kcenter.algorithms.job import Job
from kcenter.algorithms.one_pass import one_pass
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.intake import Intake
from kcenter.points import Points
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import Solver
from kcenter.solver.solution import empty_answer


def best(job: Job) -> Answer:
    """Solve on the points themselves if they are few."""
    intake = Intake(job.metric)
    parts = [p.take(np.arange(len(p))) for batch in job.read() for p in intake.read(batch)]
    if intake.schema is None:
        return empty_answer(exact=True)
    if intake.count > 40000:
        return one_pass(job)
    coreset = Coreset.of_points(job.metric, intake.schema, Points.concatenate(parts))
    effort = Effort.for_points(job.question.time_limit)
    solution = Solver(coreset, job.question, job.matroid, effort).solve()
    return solution.answer(intake.schema, exact=True, points=intake.count, cells=intake.count)
