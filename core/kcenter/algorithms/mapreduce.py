"""MapReduce: a coreset of each part, a solution on their union, and a round that measures it.

For k alone this is Ceccarello, Pietracaprina and Pucci, "Improved MapReduce and Streaming
Algorithms for k-Center Clustering (with Outliers)": farthest-first on the union, within 2 + ε, or
OutliersCluster, within 3 + ε. For any other limits it is RMC or RKC, within 3 + ε, from
Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust Center-type Problems".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from kcenter.algorithms.gonzalez import traverse
from kcenter.algorithms.steps import outliers_cluster
from kcenter.algorithms.steps.clustering import Clustering, Deadline, StoppingRule
from kcenter.algorithms.steps.finalize import (
    completed,
    make_answer,
    meter_for,
    solver_for,
    with_pivots_as_centers,
)
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.parts import InputPart, as_parts
from kcenter.algorithms.steps.robust import ROUND_OR_CUT, affordable_cells, knapsack_center
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.points.weights import are_fractional
from kcenter.refine.measure import RadiusMeter
from kcenter.solver.solution import Solution, empty_answer
from kcenter.summary.settings import DEFAULT_CELLS
from kcenter.summary.sketch import Sketch

#: A union has at most this many cells, or so many parts' worth, however many parts there are.
_UNION_CELLS, _UNION_PARTS = 16_384, 4
#: For k alone, a part's coreset may have so many cells for each center, if the default is less.
_CELLS_PER_CENTER = 4
#: A measured radius that exceeds its bound by this factor cannot be due to rounding.
_BEYOND_ROUNDING = 1 + 1e-6


def mapreduce(job: Job) -> Answer:
    """Centers with their exact radius. `cells` caps each part's coreset, or is the first τ."""
    rounds = _MapReduceRounds(job)
    if job.question.budget is not None:
        return rounds.knapsack()
    answer = rounds.plain() if job.needs <= {"k", "outliers"} else None
    return answer or rounds.matroid()


class _MapReduceRounds:
    """The rounds of one job, with a method for each paper's sort of question."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._parts = as_parts(job.read)
        self._stored = 0

    def plain(self) -> Answer | None:
        """For k and outliers alone. `None` unless all pivots are eligible, of whole weights."""
        job = self._job
        if job.question.outliers:
            most = outliers_cluster.cells_for(job)
            rule = StoppingRule(most, outliers_cluster.slack_for(job) / 2)
            usual = outliers_cluster.cells_for(replace(job, cells=None))
            coreset = self._coreset(rule, max(most, usual))
        else:
            most = job.cells or max(DEFAULT_CELLS, _CELLS_PER_CENTER * (job.question.k or 0))
            coreset = self._coreset(StoppingRule(most, job.accuracy / 2))
        if coreset is None:
            return empty_answer(exact=True)
        pivots = coreset.points.take(coreset.pivots)
        if are_fractional(coreset.weights) or not (pivots.eligible & (pivots.weights > 0)).all():
            return None
        if job.question.outliers:
            return self._answer(outliers_cluster.outliers_cluster(job, coreset), coreset, factor=3)
        solver = solver_for(job, with_pivots_as_centers(coreset))
        return self._answer(completed(solver, *traverse(solver)), coreset, factor=2)

    def matroid(self) -> Answer:
        job, reach = self._job, affordable_cells(self._job)
        rule = StoppingRule(job.cells or reach, ROUND_OR_CUT.cell_share(job.accuracy))
        if (coreset := self._coreset(rule, max(rule.most, reach))) is None:
            return empty_answer(exact=True)
        attempt = ROUND_OR_CUT.attempt(job, coreset)
        return self._answer(attempt.solution, coreset, factor=3)

    def knapsack(self) -> Answer:
        outcome = knapsack_center(self._job, lambda tau: self._coreset(StoppingRule(tau), tau))
        if outcome is None:
            return empty_answer(exact=True)
        answer = self._answer(outcome.solution, outcome.coreset, factor=3)
        return replace(answer, passes=outcome.passes, stopped=outcome.stopped)

    def _coreset(self, rule: StoppingRule, reach: int | None = None) -> Coreset | None:
        """One round. A union of more cells than `reach` is clustered again."""
        settings, deadline = self._job.settings_for_question(rule.most), Deadline(self._job.effort)
        clustering = Clustering(Sketch, settings, rule, deadline)
        most = max(_UNION_CELLS, _UNION_PARTS * rule.most)
        union, stored = clustering.of_parts(self._parts, most)
        self._stored = max(self._stored, stored)
        if reach is not None and len(union.best) > reach:
            union = replace(clustering, rule=StoppingRule(reach)).of_union(union)
        return union.coreset()

    def _answer(self, solution: Solution, coreset: Coreset, factor: int) -> Answer:
        """The last round, which measures the solution on every part."""
        each = partial(_measure, meter_for(self._job, solution))
        meter = self._parts.reduce(self._job.metric, each, _merge)
        found = meter.result() if meter.count == coreset.count else None
        is_bound = coreset.metric.obeys_triangle and not solution.unproved
        if found is None or (is_bound and found.radius > solution.radius * _BEYOND_ROUNDING):
            raise InputError("The points changed between two rounds over them.")
        claim = factor, self._job.accuracy
        return make_answer(solution, found, coreset, stored=self._stored, claim=claim)


def _measure(blank: RadiusMeter, part: InputPart) -> RadiusMeter:
    meter = blank.empty_copy()
    if part.points is not None:
        meter.add(part.points)
    return meter


def _merge(meters: Sequence[RadiusMeter]) -> RadiusMeter:
    whole = meters[0].empty_copy()
    for meter in meters:
        whole.merge(meter)
    return whole
