"""RMC and RKC, from Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust
Center-type Problems", sections 3 and 4.

Farthest-first cuts the input into cells, and the 3-approximation runs on them. The factor is 3 + ε.
It holds every point, and scans them once for each cell.
"""

from __future__ import annotations

from dataclasses import replace

from kcenter.algorithms.steps.clustering import Clustering, Deadline, StoppingRule
from kcenter.algorithms.steps.finalize import exact_answer, read_whole
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.parts import InputPart
from kcenter.algorithms.steps.robust import ROUND_OR_CUT, affordable_cells, knapsack_center
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.solver.solution import empty_answer
from kcenter.summary.sketch import Sketch


def sequential(job: Job) -> Answer:
    """RKC under a budget, and RMC under any other limits."""
    if (whole := read_whole(job)) is None:
        return empty_answer(exact=True)
    job = job.resolved(whole.total_weight)
    claim = ROUND_OR_CUT.factor, job.accuracy
    if job.question.budget is not None:
        outcome = knapsack_center(job, lambda tau: clustered(job, whole, StoppingRule(tau)))
        assert outcome is not None
        answer = exact_answer(job, outcome.solution, whole, len(outcome.coreset.pivots), claim)
        return replace(answer, passes=outcome.passes, stopped=outcome.stopped)
    rule = StoppingRule(job.cells or affordable_cells(job), ROUND_OR_CUT.cell_share(job.accuracy))
    coreset = clustered(job, whole, rule)
    attempt = ROUND_OR_CUT.attempt(job, coreset)
    return exact_answer(job, attempt.solution, whole, len(coreset.pivots), claim)


def clustered(job: Job, whole: Coreset, rule: StoppingRule) -> Coreset:
    """The paper's coreset of points that are all held."""
    clustering = Clustering(
        Sketch, job.settings_for_question(rule.most), rule, Deadline(job.effort)
    )
    coreset = clustering.of_part(InputPart(whole.schema, whole.points)).coreset()
    assert coreset is not None
    return coreset
