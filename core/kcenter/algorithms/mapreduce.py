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
from kcenter.algorithms.names import needs_of
from kcenter.algorithms.steps import knapsack, outliers_cluster
from kcenter.algorithms.steps.clustering import Clustering, Fineness
from kcenter.algorithms.steps.deadline import Deadline
from kcenter.algorithms.steps.finalize import (
    as_answer,
    new_measure,
    settle,
    solver_for,
    with_pivots_as_centers,
)
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.parts import Part, as_parts
from kcenter.algorithms.steps.robust import ROUND_OR_CUT, cells_in_reach
from kcenter.answer import Answer
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.refine.measure import Measure
from kcenter.solver.solution import Solution, empty_answer
from kcenter.summary.settings import DEFAULT_CELLS
from kcenter.summary.sketch import Sketch

#: A union has at most this many cells, or four parts' worth, however many parts there are.
UNION_CELLS = 16_384


def mapreduce(job: Job) -> Answer:
    """`cells` caps each part's coreset; under a budget it is the first τ."""
    rounds = _Rounds(job)
    if job.question.budget is not None:
        return rounds.knapsack()
    is_plain = not job.matroid and needs_of(job.question) <= {"k", "outliers"}
    answer = rounds.plain() if is_plain else None
    return answer or rounds.matroid()


class _Rounds:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._parts = as_parts(job.read)
        self._stored = 0

    def plain(self) -> Answer | None:
        """`None` if it turns out that some pivots may not be centers."""
        job = self._job
        if job.question.outliers:
            most = outliers_cluster.cells_for(job)
            rule = Fineness(most, outliers_cluster.slack_for(job) / 2)
            usual = outliers_cluster.cells_for(replace(job, cells=None))
            coreset = self._coreset(rule, max(most, usual))
        else:
            most = job.cells or max(DEFAULT_CELLS, 4 * (job.question.k or 0))
            coreset = self._coreset(Fineness(most, job.accuracy / 2))
        if coreset is None:
            return empty_answer(exact=True)
        if not coreset.points.eligible[coreset.pivots].all():
            return None
        if job.question.outliers:
            return self._answer(outliers_cluster.outliers_cluster(job, coreset), coreset, 3)
        solver = solver_for(job, with_pivots_as_centers(coreset))
        return self._answer(settle(solver, *traverse(solver)), coreset, 2)

    def matroid(self) -> Answer:
        job, reach = self._job, cells_in_reach(self._job)
        rule = Fineness(job.cells or reach, ROUND_OR_CUT.share(job.accuracy))
        if (coreset := self._coreset(rule, max(rule.most, reach))) is None:
            return empty_answer(exact=True)
        attempt = ROUND_OR_CUT.attempt(job, coreset)
        return self._answer(attempt.solution, coreset, 3)

    def knapsack(self) -> Answer:
        outcome = knapsack.as_published(self._job, lambda tau: self._coreset(Fineness(tau), tau))
        if outcome is None:
            return empty_answer(exact=True)
        answer = self._answer(outcome.solution, outcome.coreset, 3)
        return replace(answer, passes=outcome.passes, stopped=outcome.stopped)

    def _coreset(self, rule: Fineness, reach: int | None = None) -> Coreset | None:
        """One round. A union of more cells than `reach` is clustered again."""
        settings, deadline = self._job.for_this_question(rule.most), Deadline(self._job.effort)
        clustering = Clustering(Sketch, settings, rule, deadline)
        union, stored = clustering.of_parts(self._parts, max(UNION_CELLS, 4 * rule.most))
        self._stored = max(self._stored, stored)
        if reach is not None and len(union.best) > reach:
            union = replace(clustering, rule=Fineness(reach)).again(union)
        return union.coreset()

    def _answer(self, solution: Solution, coreset: Coreset, factor: int) -> Answer:
        each = partial(_measure, new_measure(self._job, solution))
        measure = self._parts.reduce(self._job.metric, each, _merge)
        found = measure.result() if measure.count == coreset.count else None
        if found is None or found.radius > solution.radius * (1 + 1e-6):
            raise InputError("The points changed between two rounds over them.")
        sizes = {"points": coreset.count, "cells": len(coreset.pivots), "stored": self._stored}
        claim = factor, self._job.accuracy
        return as_answer(solution, found, coreset.schema, **sizes, claim=claim)


def _measure(blank: Measure, part: Part) -> Measure:
    measure = blank.fresh()
    if part.points is not None:
        measure.see(part.points)
    return measure


def _merge(measures: Sequence[Measure]) -> Measure:
    whole = measures[0].fresh()
    for measure in measures:
        whole.merge(measure)
    return whole
