"""The rank r: how many centers an allowed set can have."""

from __future__ import annotations

import numpy as np

from kcenter.algorithms.steps.kale.table import Table
from kcenter.arrays import NO_INDICES, Ints, best_of_each
from kcenter.constraints.budget import most_affordable
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.labels import keys_of
from kcenter.question import OTHERS, Question
from kcenter.summary.index.equal import fingerprints


def stated_rank(question: Question) -> int | None:
    """A bound on the rank, if the question gives one without the points."""
    quotas = question.quotas or {}
    if question.k is not None or not quotas or quotas.get(OTHERS):
        return question.k
    return min(sum(quotas.values()), LARGEST_COUNT)


class Reserve:
    """A largest allowed set of the points so far, which counts the rank and fills up an answer.

    It also keeps the cheapest point and one of each group that has a quota, so that errors and
    warnings can say what the input lacks.
    """

    def __init__(self) -> None:
        self.rank = 0
        self.keys = NO_INDICES

    def see(self, table: Table) -> None:
        """Choose anew among the table's openings, which include the reserve's own."""
        question, order = table.job.question, table.order
        places = fingerprints(table.points.vectors)[table.point[order]]
        kinds = table.kinds.hashes()[order] * bool(question.quotas)
        distinct = best_of_each(np.arange(len(order)), places, kinds)
        if question.budget is not None:
            costs = table.points.costs[table.point[order[distinct]]]
            largest = order[distinct[: most_affordable(costs, question.budget)]]
        else:
            repeats_last = np.append(order[distinct], np.delete(order, distinct))
            most = LARGEST_COUNT if question.k is None else question.k
            largest = table.bases(np.zeros(len(order), np.int64), most, repeats_last)
        self.rank = len(largest)
        self.keys = table.keys[np.concatenate([largest, order[:1], _one_of_each_quota(table)])]


def _one_of_each_quota(table: Table) -> Ints:
    quotas = table.job.question.quotas or {}
    codes, firsts = np.unique(table.kinds.codes, return_index=True)
    found = {
        key: first
        for code, first in zip(codes.tolist(), firsts.tolist(), strict=True)
        for key in keys_of(table.kinds.values[code])
        if key in quotas
    }
    return np.array(list(found.values()), np.int64)
